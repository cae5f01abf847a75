"""Search PubMed through LISC, and check each reply before LISC reads a count from it.

LISC reads any reply without a count, such as a refusal, as zero articles, and waits for ever.
"""

import warnings
from typing import Any
from xml.etree import ElementTree

import requests
from bs4 import XMLParsedAsHTMLWarning
from lisc import collect_counts
from lisc.requester import Requester
from lisc.urls.eutils import get_wait_time

SERVER = "https://eutils.ncbi.nlm.nih.gov/entrez/eutils"
TIMEOUT = 30.0  # seconds
PAUSES = (1.0, 5.0)  # seconds before each further try, when the server is busy
_BUSY = (429, 500, 502, 503, 504)
_UNMATCHED = ("PhraseNotFound", "QuotedPhraseNotFound", "PhraseIgnored")


class CheckedRequester(Requester):
    """Gives LISC only replies that hold a count, and asks each question once."""

    def __init__(self, api_key: str | None) -> None:
        super().__init__(wait_time=get_wait_time(bool(api_key)))
        self.api_key = api_key
        self.replies: dict[str, requests.Response] = {}
        self.unmatched: set[str] = set()

    def request_url(self, url: str) -> requests.Response:
        """Return the reply to a search. LISC repeats each topic's search for every ratio."""
        if url not in self.replies:
            address = SERVER + url[url.index("/esearch.fcgi") :]
            reply = self._get(address, self.wait_time)
            for pause in PAUSES:
                if reply.status_code in _BUSY:
                    reply = self._get(address, pause)
            self._check(reply)
            self.replies[url] = reply
        return self.replies[url]

    def _get(self, address: str, pause: float) -> requests.Response:
        self.wait(pause)
        try:
            return requests.get(address, timeout=TIMEOUT)
        except requests.RequestException as error:
            # The error's own text holds the address, and with it the user's key.
            raise ConnectionError(
                f"PubMed could not be reached ({type(error).__name__}). Check your connection."
            ) from None

    def _check(self, reply: requests.Response) -> None:
        try:
            result = ElementTree.fromstring(reply.content)
        except ElementTree.ParseError:
            result = ElementTree.Element("unreadable")
        failed = any(result.find(f".//{tag}") is not None for tag in ("ERROR", "FieldNotFound"))
        if not reply.ok or failed or not result.findtext("Count", "").isdigit():
            said = " ".join((result.findtext(".//ERROR") or reply.text).split())
            if self.api_key:
                said = said.replace(self.api_key, "(your key)")
            raise ConnectionError(
                f"PubMed gave no count (HTTP {reply.status_code}): {said[:200] or 'an empty reply'}"
                ". Try again later, and check api_key if you gave one."
            )
        self.unmatched |= {
            item.text for tag in _UNMATCHED for item in result.iter(tag) if item.text
        }


def collect(
    ratios: list[list[str]],
    topics: list[list[str]],
    include: list[str],
    exclude: list[str],
    api_key: str | None,
) -> tuple[Any, Any, list[str]]:
    """Return each ratio's count, its counts with each topic, and the phrases that PubMed lacks."""
    requester = CheckedRequester(api_key)
    with warnings.catch_warnings(action="ignore", category=XMLParsedAsHTMLWarning):
        counts, (totals, _), _ = collect_counts(
            ratios,
            inclusions_a=[include] * len(ratios),
            exclusions_a=[exclude] * len(ratios),
            terms_b=topics,
            api_key=api_key,
            logging=requester,  # This is how LISC takes a requester.
            collect_info=False,
        )
    return totals, counts, sorted(requester.unmatched)
