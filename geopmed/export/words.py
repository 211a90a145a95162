"""Numbers and sentences for people, in English and Portuguese."""

import math
from typing import Any

from geopmed.questions.registry import question_of

# Each English phrase is its own key.
_PORTUGUESE = {
    "{n} new site": "{n} novo local",
    "{n} new sites": "{n} novos locais",
    "{n} existing site": "{n} local existente",
    "{n} existing sites": "{n} locais existentes",
    "{new} beside {existing}": "{new} além de {existing}",
    "by car": "de carro",
    "on foot": "a pé",
    "by bike": "de bicicleta",
    "Trips to the site": "Viagens até o local",
    "Trips from the site": "Viagens a partir do local",
    "These are today's sites; none was added.": "Estes são os locais atuais; nenhum foi acrescentado.",
    "Proven optimal: no other choice of sites does better.": (
        "Ótimo comprovado: nenhuma outra escolha de locais é melhor."
    ),
    "The mean trip is at most {gap} above the best possible.": (
        "A viagem média está no máximo {gap} acima da melhor possível."
    ),
    "The longest trip is at most {gap} above the best possible.": (
        "A viagem mais longa está no máximo {gap} acima da melhor possível."
    ),
    "No plan can cover more than {gap} above this one.": "Nenhum plano cobre mais de {gap} acima deste.",
    "No plan can do it with fewer than {n} new sites.": "Nenhum plano consegue com menos de {n} novos locais.",
    "No bound was proven on how good this plan is.": "Não foi comprovado nenhum limite para a qualidade deste plano.",
    "The time limit stopped the search.": "O limite de tempo encerrou a busca.",
    "The search was interrupted.": "A busca foi interrompida.",
    "Mean trip": "Viagem média",
    "Median trip": "Viagem mediana",
    "90% travel at most": "90% percorrem até",
    "Longest trip": "Viagem mais longa",
    "People served": "Pessoas atendidas",
    "Points served": "Pontos atendidos",
    "Unserved": "Sem atendimento",
    "Within {cost}": "A até {cost}",
    "Before and after": "Antes e depois",
    "Before": "Antes",
    "After": "Depois",
    "{weight} ({share}) get a shorter trip, by {saving} on average.": (
        "{weight} ({share}) passam a ter uma viagem mais curta, em média {saving} a menos."
    ),
    "{weight} who were unserved now have a site.": "{weight} que estavam sem atendimento passam a ter um local.",
    "Trips before and after are those of the others.": "As viagens de antes e de depois são as dos demais.",
    "Trip lengths": "Extensão das viagens",
    "Trip times": "Duração das viagens",
    "Sites": "Locais",
    "Site": "Local",
    "Served": "Atende",
    "Mean": "Média",
    "Longest": "Máxima",
    "By group": "Por grupo",
    "Group": "Grupo",
    "(none)": "(sem grupo)",
    "New site": "Novo local",
    "Existing site": "Local existente",
    "Capacity": "Capacidade",
    "Closing it adds to the mean": "Fechá-lo soma à média",
    "Closing it leaves unserved": "Fechá-lo deixa sem atendimento",
    "Streets by site": "Ruas por local",
    "Streets by travel cost": "Ruas por custo de viagem",
    "Streets take their nearest site's colour": "Cada rua tem a cor do local mais próximo",
    "No site in reach": "Nenhum local ao alcance",
    "Catchments": "Áreas de atendimento",
    "Demand": "Demanda",
    "Unserved demand": "Demanda sem atendimento",
    "Beyond {cost}": "Além de {cost}",
    "Boundary": "Limite",
    "Flows": "Fluxos",
    "Nearly as good (within 1%)": "Quase tão bom (até 1%)",
    "Reciprocal forest": "Floresta recíproca",
    "Background map (online)": "Mapa de fundo (on-line)",
    "Tiles": "Fundo",
    "Legend": "Legenda",
    "contributors": "e colaboradores",
    "{n} demand points are aggregated on this map into cells of {size}.": (
        "Neste mapa, {n} pontos de demanda estão agregados em células de {size}."
    ),
    "Number of new sites": "Número de novos locais",
    "Best possible (bound)": "Melhor possível (limite)",
    "Covered": "Cobertura",
    "How many sites?": "Quantos locais?",
}
MODE_WORDS = {"drive": "by car", "walk": "on foot", "bike": "by bike"}


class Words:
    def __init__(self, lang: str, unit: str) -> None:
        self.lang, self.unit = lang, unit

    def __call__(self, phrase: str, **values: Any) -> str:
        return (_PORTUGUESE[phrase] if self.lang == "pt" else phrase).format(**values)

    def number(self, value: float | None, digits: int | None = None) -> str:
        if value is None or math.isnan(value):
            return "–"
        text = f"{value:,.{2 if digits is None and abs(value) < 100 else digits or 0}f}"
        if digits is None and "." in text:
            text = text.rstrip("0").rstrip(".")
        return text.translate(str.maketrans(",.", ".,")) if self.lang == "pt" else text

    def cost(self, value: float | None) -> str:
        if value is None or math.isnan(value):
            return "–"
        return f"{self.number(value, 1 if self.unit == 'min' or 0 < value < 10 else 0)} {self.unit}"

    def share(self, fraction: float | None) -> str:
        return "–" if fraction is None else f"{self.number(100 * fraction, 1)}%"

    def at_most(self, fraction: float) -> str:
        """A percentage rounded up, since it is a promise."""
        percent = 100 * fraction
        digits = 0 if percent >= 10 else 1 if percent >= 1 else 2 if percent >= 0.01 else 3
        return f"{self.number(math.ceil(percent * 10**digits - 1e-9) / 10**digits, digits)}%"

    def site_count(self, summary: dict[str, Any]) -> str:
        new, existing = (
            self(f"{{n}} {kind} site{'s' * (n != 1)}", n=self.number(n))
            for kind, n in (("new", summary["p"]), ("existing", summary["n_existing"]))
        )
        if summary["n_existing"] and summary["p"]:
            return self("{new} beside {existing}", new=new, existing=existing)
        return existing if summary["n_existing"] else new

    def headline(self, summary: dict[str, Any]) -> str:
        return f"{self.site_count(summary)}, mean trip {self.cost(summary['mean_cost'])}. {self.quality(summary)}"

    def quality(self, summary: dict[str, Any]) -> str:
        """How close to the best the plan is proven to be."""
        question = question_of(summary)
        if summary["status"] == "optimal":
            if summary["p"] == 0 and not question.finds_p:
                return self("These are today's sites; none was added.")
            return self("Proven optimal: no other choice of sites does better.")
        sentence = question.proof(summary, self)
        why = {
            "time-limit": "The time limit stopped the search.",
            "interrupted": "The search was interrupted.",
        }
        return f"{sentence} {self(why[summary['stopped']])}" if summary["stopped"] in why else sentence

    def trip_rows(self, summary: dict[str, Any]) -> list[list[str]]:
        """A label, the figure before (where there are existing sites) and the figure now."""
        moments = (
            [summary["before"], summary.get("after", summary)] if summary["before"] and summary["p"] else [summary]
        )
        labels = {
            "mean_cost": "Mean trip",
            "median_cost": "Median trip",
            "p90_cost": "90% travel at most",
            "max_cost": "Longest trip",
        }
        rows = [[self(label), *(self.cost(each[key]) for each in moments)] for key, label in labels.items()]
        if summary["within"] is not None:
            label = self("Within {cost}", cost=self.cost(summary["within"]))
            rows.append([label, *(self.share(each["within_share"]) for each in moments)])
        if any(each["unserved_weight"] for each in moments):
            rows.append([self("Unserved"), *(self.number(each["unserved_weight"]) for each in moments)])
        return rows

    def gains(self, summary: dict[str, Any]) -> str:
        gain = summary["gain"]
        values = {
            "weight": self.number(gain["weight"]),
            "share": self.share(gain["share"]),
            "saving": self.cost(gain["mean_saving"]),
        }
        sentence = self("{weight} ({share}) get a shorter trip, by {saving} on average.", **values)
        if newly := gain["newly_served_weight"]:
            sentence += " " + self("{weight} who were unserved now have a site.", weight=self.number(newly))
            sentence += " " + self("Trips before and after are those of the others.")
        return sentence

    def group_table(self, summary: dict[str, Any]) -> list[list[str]]:
        """A header, then the groups, the worst served first."""
        compared = summary["before"] is not None and summary["p"] > 0
        columns = (
            {"mean_cost_before": "Before", "mean_cost_after": "After"}
            if compared
            else {"mean_cost": "Mean", "max_cost": "Longest"}
        )
        rows = [
            [
                self("(none)") if group["group"] is None else group["group"],
                self.number(group["weight"]),
                *(self.cost(group.get(key, group["mean_cost"])) for key in columns),
            ]
            for group in sorted(summary["groups"], key=lambda group: -(group["mean_cost"] or math.inf))
        ]
        return [[self("Group"), self("Demand"), *map(self, columns.values())], *rows]
