"""The description of any recording."""

from dkf_ros.recordings.bags.bag import Bag, is_bag
from dkf_ros.recordings.describing.bag import describe_bag
from dkf_ros.recordings.describing.csv import describe_csv
from dkf_ros.recordings.describing.streams import Description
from dkf_ros.recordings.files import File, existing


def describe(recording: File) -> Description:
    """Of a bag, a CSV file or a folder of them. Raises InputError."""
    path = existing(recording)
    if not is_bag(path):
        return describe_csv(path)
    with Bag(path) as bag:
        return describe_bag(bag)
