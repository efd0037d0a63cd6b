"""The three file formats of bags, read front to back.

rosbags decodes the messages, but its readers need a file's index, which a crash loses and which
grows with the file. These need none, and give whatever precedes a cut.
"""
