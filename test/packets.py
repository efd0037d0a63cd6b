"""The parcels in a message of flooding, for tests that look into one or make their own."""

from dkf_ros.flooding.parcel import Parcels
from dkf_ros.protocol.estimation import estimator_of
from dkf_ros.wire.body import from_words, to_words


def parcels_of(scenario):
    return Parcels(estimator_of(scenario.setting), scenario.period_ns)


def parcels_in(message, parcels):
    return [parcels.read(data) for data in from_words(message.tags).parcels]


def tags_with(some):
    parcels = [parcel.data for parcel in some]
    return to_words(None, [], parcels, len(parcels))
