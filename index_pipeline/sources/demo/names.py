"""Invented company names. Each joins a head and a tail, whose first letters make its ticker."""

_HEADS = (
    "Lark Alder Quill Bram Moss Cinder Wren Fable Osier Tansy Heron Juniper Dapple Sorrel Ember "
    "Pippin Gale Rowan Kestrel Umber Nettle Vesper Ivy Yarrow Clover Marl Thistle Birch Fern "
    "Otter Hazel Saffron Linden Dun Aspen Plover Willow Cobble Elder Russet Glim Teal Finch "
    "Myrtle Barley Sedge Lupin"
)
_TAILS = "mere wick holt vale brook stead haven crest ford light gate spire dale lune field reach"


def company(number: int) -> tuple[str, str]:
    """Make a name and its ticker. The 47 heads and 16 tails give 752 before any repeats."""
    heads = _HEADS.split()
    tails = _TAILS.split()
    head = heads[number % len(heads)]
    tail = tails[number % len(tails)]
    return head + tail, (head[:3] + tail[:2]).upper()
