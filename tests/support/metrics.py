from prometheus_client.parser import text_string_to_metric_families


class Scrape:
    def __init__(self, client):
        response = client.get("/metrics")
        assert response.status_code == 200
        self.text = response.text
        self.samples = [
            each for family in text_string_to_metric_families(self.text) for each in family.samples
        ]

    def total(self, name, **labels):
        named = (each for each in self.samples if each.name == f"journeyscore_{name}")
        return sum(each.value for each in named if labels.items() <= each.labels.items())
