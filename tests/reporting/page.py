"""Read a report as a browser would."""

import base64
from collections import defaultdict
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    """`text` and table `rows` by section, every tag and link, and the figures' SVG."""

    def __init__(self, html):
        super().__init__()
        self.html, self.section, self.in_cell = html, "header", False
        self.text, self.rows = defaultdict(str), defaultdict(list)
        self.tags, self.links, self.figures = set(), [], []
        self.feed(html.replace("\u00a0", " "))

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        self.links += [attrs[key] for key in ("src", "href") if key in attrs]
        self.in_cell = tag in ("td", "th")
        if tag == "section":
            self.section = attrs["id"]
        elif tag == "img":
            self.figures.append(ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2])))
        elif tag == "tr":
            self.rows[self.section].append([])

    def handle_endtag(self, tag):
        self.in_cell = False

    def handle_data(self, data):
        self.text[self.section] += data
        if self.in_cell:
            self.rows[self.section][-1].append(data)

    @property
    def figure_text(self):
        return " ".join(text for figure in self.figures for text in figure.itertext())
