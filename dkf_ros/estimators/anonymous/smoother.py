"""The smoother for anonymous tracks. Which detection was whose stays as the tracker decided.

Its mistakes in that last for seconds, as a camera's errors do, so a backward pass gains far less
than its covariance would claim. Only the means are smoothed, and the covariances stay the filter's.
"""

from dkf_ros.estimators.anonymous.crowd import spoken
from dkf_ros.estimators.anonymous.estimator import AnonymousTargets, Scene
from dkf_ros.estimators.smoother import Chains, Interval, Retrodiction, Smoother, StepTrace
from dkf_ros.models.gaussian import Belief
from dkf_ros.models.motion import MotionModel
from dkf_ros.models.tracks import Tracks

Note = tuple[
    tuple[str, ...], dict[str, StepTrace]
]  # The names that are published, and all the tracks


class AnonymousSmoother(Smoother[Scene]):
    def __init__(self, estimator: AnonymousTargets, model: MotionModel) -> None:
        self.estimator = self._anonymous = estimator
        self._model, self._chains = model, Chains(model)
        self._before: dict[str, Belief] = {}  # Of the tracks that have been published

    def forward(self, step: int, state: Scene) -> Note:
        crowd, published, links = state.crowd, self._anonymous.belief(state).names, {}
        rows = zip(crowd.names.tolist(), crowd.born, crowd.means, crowd.covariances, strict=True)
        for number, born, mean, covariance in rows:
            name, belief = spoken(number), Belief(mean[:, None], covariance)
            if name in self._before and born < step:
                back = Retrodiction.of(self._before[name], self._model.step)
                links[name] = StepTrace(belief, [Interval(back)])
            elif name in published:
                links[name] = StepTrace(belief, [])
        self._before = {name: link.filtered for name, link in links.items()}
        return published, links

    def backward(self, note: Note) -> Tracks:
        published, links = note
        smoothed = self._chains.backward(links)
        beliefs = {n: Belief(smoothed[n].mean, links[n].filtered.covariance) for n in published}
        return Tracks.of(beliefs, self._model.size)
