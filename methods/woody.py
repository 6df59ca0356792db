"""Cross-correlation with a template, fixed or adapted to the subject."""

from erpbench import Context, Estimate, Subject

from ._matching import Correlating, Iterative
from ._sources import DEPUYDT


class CrossCorrelation(Correlating):
    """Lag at which each trial best matches the template, over all channels."""

    name = "xcorr"
    citation = "Depuydt et al. (2023), M3"
    bibtex = DEPUYDT
    family = "template"

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        return self.locate(*self.prepare(subject.effect, context))


class Woody(Correlating, Iterative):
    """Cross-correlation with a template that is adapted to the subject."""

    name = "woody"
    citation = "Woody (1967); Depuydt et al. (2023), M6"
    bibtex = (
        DEPUYDT
        + """@article{woody1967,
  author = {Woody, Charles D.},
  title = {Characterization of an adaptive filter for the analysis of variable latency
           neuroelectric signals},
  journal = {Medical and Biological Engineering},
  volume = {5},
  number = {6},
  pages = {539--554},
  year = {1967},
  doi = {10.1007/BF02474247}
}
"""
    )
    family = "template"

    def estimate(self, subject: Subject, context: Context) -> Estimate:
        trials, first, component = self.prepare(subject.effect, context)
        return self.iterate(
            lambda template: self.locate(trials, template, component), trials, first, component
        )
