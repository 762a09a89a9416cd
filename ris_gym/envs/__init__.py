"""Systems as Gymnasium environments."""
