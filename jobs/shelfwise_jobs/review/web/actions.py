"""What the pages' scripts ask for: explanations, what-ifs and decisions."""

import json
from typing import Any

import pandas as pd
from flask import Blueprint, current_app, flash, g, request

from shelfwise.errors import Infeasible, TooLittleEvidence
from shelfwise_jobs.review.approvals import Outdated, Recommendation, ReviewStore
from shelfwise_jobs.review.web.forms import BulkVerdictForm, Item, Question, VerdictForm, parsed
from shelfwise_jobs.review.what_if.valuation import Valued, WhatIf
from shelfwise_jobs.runtime.report.formats import heading
from shelfwise_jobs.runtime.report.payload import encode

actions = Blueprint("actions", __name__, url_prefix="/api")
_DONE = {"approve": "Approved", "reject": "Rejected", "override": "Overrode"}


def store() -> ReviewStore:
    return current_app.config["STORE"]


def records(lines: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(lines.to_json(orient="records", date_format="iso", default_handler=str))


@actions.post("/explain")
def explain() -> dict[str, Any]:
    _, what_if = _opened(parsed(Question, request.json).item)
    rules = [
        rule | {"heading": heading(rule["name"]), "value": json.dumps(rule["value"], ensure_ascii=False)}
        for rule in what_if.rules()
    ]
    return {"pictures": [encode(block) for block in what_if.pictures()], "rules": rules}


@actions.post("/what-if")
def try_changes() -> dict[str, Any]:
    asked = parsed(Question, request.json)
    recommendation, what_if = _opened(asked.item)
    answer: dict[str, Any] = {
        "yours": _valued(what_if.revalue(asked.changes, asked.rules, recommendation.elsewhere))
    }
    if asked.optimise:
        try:
            answer["best"] = _valued(what_if.reoptimise(asked.changes, asked.rules, recommendation.elsewhere))
        except (Infeasible, TooLittleEvidence) as reason:
            answer["refusal"] = str(reason)
    return answer


@actions.post("/decide")
def decide() -> dict[str, int]:
    verdict = parsed(VerdictForm, request.json)
    items = [item.model_dump() for item in verdict.items]
    counts = store().decide(items, verdict.action, g.reviewer, verdict.note, verdict.changes)
    return _announced(verdict.action, counts)


@actions.post("/decide-matching")
def decide_matching() -> dict[str, int]:
    verdict = parsed(BulkVerdictForm, request.json)
    return _announced(verdict.action, store().decide_matching(reviewer=g.reviewer, **verdict.model_dump()))


def _announced(action: str, counts: dict[str, int]) -> dict[str, int]:
    decided, skipped = counts["decided"], counts.get("skipped")
    left = f" Left {skipped:,} already reviewed." if skipped else ""
    flash(f"{_DONE[action]} {decided:,} recommendation{'' if decided == 1 else 's'}.{left}")
    return counts


def _opened(item: Item) -> tuple[Recommendation, WhatIf]:
    recommendation = store().recommendation(item.job, item.as_of, item.key)
    if recommendation.fingerprint != item.fingerprint:
        raise Outdated("A later run has changed this recommendation. Reload the page to see it.")
    return recommendation, WhatIf(store().warehouse, item.job, recommendation.lines)


def _valued(valued: Valued) -> dict[str, Any]:
    return {
        "lines": records(valued.lines),
        "broken": [str(rule) for rule in valued.broken],
        "blocks": [encode(block) for block in valued.blocks],
        "message": valued.message,
    }
