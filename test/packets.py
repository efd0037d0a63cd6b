"""The parcels in a message of flooding, for tests that look into one or make their own."""

from dkf_ros.flooding.parcel import Parcels
from dkf_ros.protocol.estimation import estimator_of
from dkf_ros.wire.body import Body, from_words, to_words


def parcels_of(scenario):
    return Parcels(estimator_of(scenario.setting), scenario.period_ns)


def parcels_in(message, parcels):
    body = from_words(message.tags)
    return [parcels.read(data) for data in (*body.fresh, *body.backlog)]


def tags_with(some):
    return to_words(Body(None, [], [parcel.data for parcel in some], []))
