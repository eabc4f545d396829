"""The record of what every later version must honour. To add what is new: python -m tests.compatibility.record"""

import json
import sys
from pathlib import Path

from tests.compatibility.surface import LOWER_BOUNDS, UPPER_BOUNDS, current_surface

RECORD = Path(__file__).with_name("surface.json")


def read_record():
    return {owner: set(facts) for owner, facts in json.loads(RECORD.read_text(encoding="utf-8")).items()}


def breaches(recorded, current):
    """Each promise that is gone, and each new demand on something that users already have."""
    found = []
    for owner, facts in sorted(recorded.items()):
        if owner not in current:
            found.append(f"{owner} is gone")
            continue
        found += [
            f"{owner}: lost '{fact}'"
            for fact in sorted(facts - current[owner])
            if _is_lost(fact, current[owner])
        ]
        found += [
            f"{owner}: now {fact}" for fact in sorted(current[owner] - facts) if _is_stricter(fact, facts)
        ]
    return found


def _is_lost(fact, facts):
    field, _, kind = fact.partition(": ")
    wider = "string" if kind.startswith('"') else "number" if kind == "integer" else "any"
    return not fact.startswith("requires ") and not {f"{field}: {wider}", f"{field}: any"} & facts


def _is_stricter(fact, facts):
    if not fact.startswith("requires "):
        return False
    subject, _, value = fact.rpartition(" ")
    field, _, bound = subject.removeprefix("requires ").rpartition(" ")
    if bound not in UPPER_BOUNDS + LOWER_BOUNDS:
        return True
    earlier = [float(each.rpartition(" ")[2]) for each in facts if each.startswith(f"{subject} ")]
    if not earlier:
        return f"has {field.rstrip('[]')}" in facts
    return float(value) < max(earlier) if bound in UPPER_BOUNDS else float(value) > min(earlier)


def main():
    current = current_surface()
    if found := breaches(read_record() if RECORD.exists() else {}, current):
        sys.exit("\n".join(["Nothing was recorded, because this version breaks earlier promises:", *found]))
    lines = [f"{json.dumps(owner)}: {json.dumps(sorted(facts))}" for owner, facts in sorted(current.items())]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    print(f"Recorded {sum(map(len, current.values())):,} facts in {RECORD.name}")


if __name__ == "__main__":
    main()
