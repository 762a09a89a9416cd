site_name: ris-gym
site_description: Gymnasium environments for RIS and over-the-air computation

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

exclude_docs: |
  *.py
  __pycache__/

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences

validation:
  omitted_files: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, experiments]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            members_order: source
            heading_level: 3
            docstring_options: {warnings: false}

nav:
  - A first run: index.md
  - Tutorials:
      - tutorials/queue.md
      - tutorials/network.md
      - tutorials/channels.md
  - Environments: environments.md
  - The systems:
      - systems/aircomp.md
      - systems/ris-aircomp.md
      - systems/powered-aircomp.md
      - systems/sensor-network.md
      - systems/mmwave-uplink.md
      - systems/pilots.md
      - systems/mmwave-queue.md
      - systems/downlink.md
  - Using it:
      - solvers.md
      - agents.md
      - comparing.md
      - figures.md
      - verifying.md
      - sweeps.md
      - channels.md
      - sites.md
      - imperfections.md
      - torch.md
      - surfaces.md
      - own-system.md
      - own-task.md
      - parts.md
      - integrations.md
  - Measurements:
      - results.md
      - performance.md
  - The papers' figures:
      - papers/aircomp.md
      - papers/ris-aircomp.md
      - papers/powered-aircomp.md
      - papers/sensor-network.md
      - papers/mmwave-uplink.md
  - Reference:
      - terms.md
      - api.md
      - architecture.md
