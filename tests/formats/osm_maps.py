"""Small maps, written in each of OpenStreetMap's formats from their specifications."""

import zlib
from xml.sax.saxutils import quoteattr


class Map:
    def __init__(self):
        self.nodes, self.ways, self.relations = {}, {}, {}

    def node(self, lon, lat, **tags):
        self.nodes[len(self.nodes) + 1] = (lon, lat, _tags(tags))
        return len(self.nodes)

    def way(self, points, **tags):
        refs = {point: self.node(*point) for point in dict.fromkeys(points)}
        self.ways[len(self.ways) + 1] = ([refs[point] for point in points], _tags(tags))
        return len(self.ways)

    def multipolygon(self, outer, inner, **tags):
        members = [(self.way(outer), "outer"), (self.way(inner), "inner")]
        self.relations[len(self.relations) + 1] = (members, _tags(tags) | {"type": "multipolygon"})

    def elements(self, sign=1, inline=False):
        """As XML. `inline` is Overpass's `out geom`, which has no nodes but tagged ones."""

        def tagged(tags):
            return "".join(f"<tag k={quoteattr(k)} v={quoteattr(v)}/>" for k, v in tags.items())

        def place(ref):
            return f' lat="{self.nodes[ref][1]}" lon="{self.nodes[ref][0]}"'

        def member(ref, role):
            shape = "".join(f"<nd{place(n)}/>" for n in self.ways[ref][0] if inline)
            return f'<member type="way" ref="{sign * ref}" role="{role}">{shape}</member>'

        nodes = [
            f'<node id="{sign * i}"{place(i)}>{tagged(tags)}</node>'
            for i, (_, _, tags) in self.nodes.items()
            if tags or not inline
        ]
        ways = [
            f'<way id="{sign * i}">'
            + "".join(f'<nd ref="{sign * n}"{place(n) if inline else ""}/>' for n in refs)
            + f"{tagged(tags)}</way>"
            for i, (refs, tags) in self.ways.items()
            if tags or not inline
        ]
        relations = [
            f'<relation id="{sign * i}">{"".join(member(*m) for m in members)}{tagged(tags)}'
            "</relation>"
            for i, (members, tags) in self.relations.items()
        ]
        return nodes + ways + relations

    def overpass_json(self):
        ways = [
            {"type": "way", "id": i, "nodes": refs, "tags": tags}
            for i, (refs, tags) in self.ways.items()
        ]
        relations = [
            {"type": "relation", "id": i, "tags": tags}
            | {"members": [{"type": "way", "ref": ref, "role": role} for ref, role in members]}
            for i, (members, tags) in self.relations.items()
        ]
        nodes = [
            {"type": "node", "id": i, "lon": lon, "lat": lat, "tags": tags}
            for i, (lon, lat, tags) in self.nodes.items()
        ]
        return {"version": 0.6, "elements": ways + relations + nodes}

    def pbf(self, bounds=None):
        strings = [""]

        def index(text):
            strings.append(text)
            return len(strings) - 1

        def tagged(tags):
            if not tags:
                return b""
            return _field(2, _packed(map(index, tags))) + _field(
                3, _packed(map(index, tags.values()))
            )

        lons, lats, tags = zip(*self.nodes.values(), strict=True)
        pairs = [n for each in tags for n in (*map(index, sum(each.items(), ())), 0)]
        dense = _field(1, _deltas(self.nodes))
        dense += _field(8, _deltas(round(lat * 1e7) for lat in lats))
        dense += _field(9, _deltas(round(lon * 1e7) for lon in lons)) + _field(10, _packed(pairs))
        ways = b"".join(
            _field(3, _field(1, i) + tagged(tags) + _field(8, _deltas(refs)))
            for i, (refs, tags) in self.ways.items()
        )
        relations = b"".join(
            _field(
                4,
                _field(1, i)
                + tagged(tags)
                + _field(8, _packed(index(role) for _, role in members))
                + _field(9, _deltas(ref for ref, _ in members))
                + _field(10, _packed(1 for _ in members)),
            )
            for i, (members, tags) in self.relations.items()
        )
        table = _field(1, b"".join(_field(1, text.encode()) for text in strings))
        header = _field(4, b"OsmSchema-V0.6") + _field(4, b"DenseNodes")
        if bounds:
            sides = (_zigzag(round(bounds[i] * 1e9)) for i in (0, 2, 3, 1))
            header = _field(1, b"".join(_field(*each) for each in enumerate(sides, 1))) + header
        groups = (group for group in (_field(2, dense), ways, relations) if group)
        return _block(b"OSMHeader", header) + b"".join(
            _block(b"OSMData", table + _field(2, group)) for group in groups
        )


def xml(elements, encoding="UTF-8"):
    body = "\n".join(elements)
    return f'<?xml version="1.0" encoding="{encoding}"?>\n<osm version="0.6">\n{body}\n</osm>\n'


def square(lon, lat, size=0.0002):
    east, north = round(lon + size, 7), round(lat + size, 7)
    return [(lon, lat), (east, lat), (east, north), (lon, north), (lon, lat)]


def _tags(tags):
    return {key.replace("__", ":"): value for key, value in tags.items()}


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _zigzag(number):
    return 2 * number if number >= 0 else -2 * number - 1


def _packed(numbers):
    return b"".join(map(_varint, numbers))


def _deltas(numbers):
    numbers = list(numbers)
    return _packed(_zigzag(b - a) for a, b in zip([0, *numbers], numbers, strict=False))


def _field(number, value):
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def _block(kind, data):
    blob = _field(2, len(data)) + _field(3, zlib.compress(data))
    header = _field(1, kind) + _field(3, len(blob))
    return len(header).to_bytes(4, "big") + header + blob
