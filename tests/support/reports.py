"""A report in every shape that the renderer takes, with text that looks like markup and formulas."""

MARKUP = '</script><img src="x"><b>bold</b> & "quoted" <!--'
FORMULAS = ["=1+1", "+1", "-1", "@A1", " \t=1+1", "a;=1+1"]

FULL_REPORT = {
    "summary": f"In short, {MARKUP}",
    "warnings": [f"Mind {MARKUP}"],
    "estimates": {
        MARKUP: {"value": -2.0, "se": 0.5},
        "bounded": {"value": 1.0, "se": None, "low": 0.5, "high": 3.0},
        "tiny": {"value": 0.001, "se": 0.0001},
        "unknown": {"value": None, "se": None},
    },
    "table": [{"=name": text, "amount": -1.23456789} for text in FORMULAS],
    "tables": [
        {"title": "By channel", "rows": [{"channel": MARKUP, "credit": {"value": 5, "low": 4, "high": 7}}]},
        {"title": "No rows", "rows": []},
    ],
    "charts": [
        {
            "title": "Bars",
            "kind": "bars",
            "x_label": "Channel",
            "y_label": "Sales",
            "x": [MARKUP, "email", "search"],
            "series": [
                {"name": "Ours", "values": [10, None, 30], "low": [8, None, None], "high": [12, None, None]}
            ],
        },
        {
            "title": "Lines",
            "kind": "lines",
            "x_label": "Position",
            "y_label": "Clicks",
            "x": [1, 2, 3, 4],
            "series": [
                {"name": MARKUP, "values": [4, 3, None, 1], "low": [3, 2, None, 0], "high": [5, 4, None, 2]},
                {"name": "Flat", "values": [0, 0, 0, 0], "low": None, "high": None},
            ],
        },
        {
            "title": "Labelled",
            "kind": "lines",
            "x_label": "Day",
            "y_label": "n",
            "x": ["Mon", MARKUP],
            "series": [{"name": "n", "values": [2, 2]}],
        },
        {
            "title": "Void",
            "kind": "lines",
            "x_label": "x",
            "y_label": "y",
            "x": [1],
            "series": [{"name": "y", "values": [None]}],
        },
    ],
    "log_likelihood": -12.5,
}
