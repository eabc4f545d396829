"""The advertising channel of a visit, by the rules of Google Analytics' default channel group.

Google's lists of sites run to hundreds of names; the commonest are here.
"""

import re
from functools import lru_cache

_UNSET = ("", "(not set)", "(none)", "none")
_SITES = {
    "Shopping": "amazon|ebay|etsy|shopify|shopzilla|walmart|alibaba|igshopping|google shopping",
    "Search": "google|bing|yahoo|duckduckgo|baidu|yandex|ecosia|naver|ask|aol|qwant|seznam",
    "Social": r"facebook|fb|instagram|ig|twitter|t\.co|linkedin|lnkd|pinterest|reddit|tiktok|snapchat|quora|vk",
    "Video": "youtube|vimeo|twitch|dailymotion",
}
_SITE_PATTERNS = {
    kind: re.compile(rf"(?:(?:www|m|l|lm|[a-z]{{2}})\.)?(?:search\.)?(?:{names})(?:\.[a-z]{{2,3}}){{0,2}}")
    for kind, names in _SITES.items()
}
_PAID = re.compile(r".*cp.*|ppc|retargeting|paid.*")
_SHOPPING_CAMPAIGN = re.compile(r"(?:^|[^a-df-z])shop|shopping")
_DISPLAY = ("display", "banner", "expandable", "interstitial", "cpm")
_SOCIAL = ("social", "social-network", "social-media", "sm", "social network", "social media")
_EMAIL = ("email", "e-mail", "e_mail", "e mail")


@lru_cache(4096)
def default_channel(source: str | None, medium: str | None, campaign: str | None = None) -> str:
    """The first channel whose rule fits, or `Unassigned`."""
    source, medium, campaign = ((each or "").strip().lower() for each in (source, medium, campaign))
    site = next((kind for kind, pattern in _SITE_PATTERNS.items() if pattern.fullmatch(source)), None)
    site = "Shopping" if _SHOPPING_CAMPAIGN.search(campaign) else site
    is_paid = _PAID.fullmatch(medium) is not None
    rules = (
        ("Direct", source in ("(direct)", "direct", *_UNSET) and medium in _UNSET),
        ("Cross-network", "cross-network" in campaign),
        (f"Paid {site}", is_paid and site),
        ("Display", medium in _DISPLAY),
        ("Paid Other", is_paid),
        ("Organic Shopping", site == "Shopping"),
        ("Organic Social", site == "Social" or medium in _SOCIAL),
        ("Organic Video", site == "Video" or "video" in medium),
        ("Organic Search", site == "Search" or medium == "organic"),
        ("Referral", medium in ("referral", "app", "link")),
        ("Email", source in _EMAIL or medium in _EMAIL),
        ("Affiliates", medium in ("affiliate", "affiliates")),
        ("Audio", medium == "audio"),
        ("SMS", "sms" in (source, medium)),
        ("Mobile Push Notifications", re.search("push$|mobile|notification", medium) or source == "firebase"),
    )
    return next((channel for channel, fits in rules if fits), "Unassigned")
