"""A figure's verdicts as a JSON file.

Version 2 adds the verdict "not testable here", our own `checks`, and each claim's `summary` and
other `readings`. A file of version 1 is read as one that has none of these.
"""

import collections
import json
from pathlib import Path
from typing import Any

from ris_experiments.figures.claims import Claim, Outcome
from ris_experiments.figures.model import Figure, Paper
from ris_experiments.figures.quantities import Results
from ris_gym import storage

FORMAT, VERSION = "ris-gym verdicts", 2

Record = dict[str, Any]


def record_of(paper: Paper, figure: Figure, results: Results, toy: bool, seed: int) -> Record:
    """Test a figure's claims and checks."""
    runs = []
    for study, method in figure.needs:
        own = results(study, method)
        statuses = collections.Counter(row["status"] for row in own)
        draws = len({row["draw"] for row in own})
        runs.append({"study": study.name, "method": method, "draws": draws, "statuses": statuses})
    return {
        "format": FORMAT,
        "version": VERSION,
        "name": f"{paper.name}/{figure.name}",
        "title": figure.title,
        "toy": toy,
        "seed": seed,
        "runs": runs,
        "claims": [_tested(claim, results) for claim in figure.claims],
        "checks": [_tested(claim, results) for claim in figure.checks],
    }


def worded(claim: Record) -> str:
    """A paper's claim may be true of a reading that we have not thought of."""
    refuted = claim["verdict"] == Outcome.DOES_NOT_HOLD
    return f"{claim['verdict']}{' under our reading' * refuted}"


def read(path: Path) -> Record:
    """A stored record of any version, with all the fields of the present one."""
    try:
        record = json.loads(path.read_text("utf-8-sig"))
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a figure's verdicts. Use another folder.")
    if record.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"{path} has format version {record.get('version')!r}, and this ris-gym reads up to "
            f"version {VERSION}. Upgrade ris-gym."
        )
    claims = [
        {"summary": " ".join(claim["evidence"]), "readings": []} | claim
        for claim in record["claims"]
    ]
    return {"checks": []} | record | {"claims": claims}


def write(path: Path, record: Record) -> None:
    storage.write_text(path, json.dumps(record, indent=1, ensure_ascii=False))


def _tested(claim: Claim, results: Results) -> Record:
    verdict = claim.test(results)
    return {
        "claim": claim.text,
        "verdict": verdict.outcome,
        "summary": verdict.summary,
        "evidence": verdict.evidence,
        "note": claim.note,
        "readings": [_tested(reading, results) for reading in claim.readings.values()],
    }
