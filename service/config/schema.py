"""The keys of a config, their types and their defaults."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field

from learner_core.context import category
from learner_core.setup import (
    MAX_FEATURES,
    MAX_PEERS,
    MAX_SLOTS,
    PLACEMENT,
    Algorithm,
    Feature,
    Item,
    ItemFeature,
    Peer,
    Settings,
    Setup,
)
from service.config.fields import MAX_DAYS, MAX_REWARD, Amount, Finite, Fraction, Tags, Text, Variants, Window
from service.config.placements import MAX_PLACEMENTS, PlacementSection

Scale = Annotated[float, Meta(gt=0, le=1e9)]
Count = Annotated[int, Meta(ge=1, le=10**15)]
Milliseconds = Annotated[float, Meta(ge=1, le=60_000)]
Days = Annotated[float, Meta(ge=0, le=MAX_DAYS)]
Fsync = Literal["everysec", "always"]
Secrets = str | Annotated[tuple[str, ...], Meta(min_length=1, max_length=8)]
"""Several are valid at once, for rotation. The first is the one that this side sends or signs with."""


def listed(secrets: Secrets | None) -> tuple[str, ...]:
    return (secrets,) if isinstance(secrets, str) else secrets or ()


class Section(Struct, forbid_unknown_fields=True):
    pass


class NodeSection(Section):
    name: str
    listen: str = "127.0.0.1:8001"
    redis: str | None = None
    data_dir: str = "data"
    app_key: Secrets | None = None
    admin_key: Secrets | None = None
    redis_timeout_ms: Milliseconds = 1000
    redis_wait_replicas: Annotated[int, Meta(ge=0, le=16)] = 0
    redis_fsync: Fsync = "everysec"
    max_open_events: Count = 7_000_000
    max_unsent: Count = 1_000_000
    max_in_flight: Count = 2048
    checkpoint_every: Count = 25_000
    log_length: Count = 250_000
    drain_s: Annotated[float, Meta(ge=0, le=3600)] = 0.0
    idle_timeout_s: Annotated[float, Meta(ge=1, le=86_400)] = 75.0
    log_format: Literal["auto", "json", "text"] = "auto"
    log_level: Literal["debug", "info", "warning", "error"] = "info"


class LearningSection(Section):
    algorithm: Algorithm = "dcza-plus"
    holdout: Fraction = 0.0
    seed: int | None = None
    max_model_mb: Annotated[float, Meta(gt=0, le=65_536)] = 128.0
    alpha: Annotated[float, Meta(gt=0, le=10)] = 1.0
    rho: Annotated[float, Meta(gt=0, le=30)] | None = None
    max_peer_items: Count | None = None
    horizon: Count | None = None
    explore_scale: Scale = 1.0
    split_scale: Scale = 1.0
    max_bidders: Annotated[int, Meta(ge=1, le=MAX_PEERS)] = 4


class FeedbackSection(Section):
    window_s: Window = 600
    silence: Literal["zero", "ignore"] = "zero"
    unit: Text = "click"
    max_reward: Annotated[float, Meta(ge=1e-9, le=MAX_REWARD)] = 1.0
    margin: Annotated[float, Meta(ge=1e-6, le=1)] = 1.0
    sale_days: Days = 0.0
    refund_days: Days = 0.0

    @property
    def sale_ms(self) -> int:
        """A sale within the window always counts."""
        return round(max(self.window_s, self.sale_days * 86_400) * 1000)

    @property
    def refund_ms(self) -> int:
        return round(self.refund_days * 86_400_000)


class FeatureSection(Section):
    name: Text
    kind: Literal["number", "category"]
    min: Finite | None = None
    max: Finite | None = None
    values: tuple[str | int | bool, ...] | None = None

    def feature(self) -> Feature:
        values = tuple(dict.fromkeys(category(value) for value in self.values or ()))
        return Feature(self.name, self.kind, self.min, self.max, values)


class ItemFeatureSection(Section):
    name: Text
    kind: Literal["text", "category", "number"]


class VisitorsSection(Section):
    keep_days: Annotated[float, Meta(gt=0, le=36_600)] = 400


class ItemSection(Section):
    id: Text
    cost: Amount = 0.0
    tags: Tags = ()
    payload: dict[str, Any] = field(default_factory=dict)
    available: bool = True
    paused: bool | None = None
    variants: Variants = ()


class PeerSection(Section):
    name: str
    secret: Secrets
    url: str | None = None
    share: Literal["all"] | tuple[str, ...] | None = None
    payload_fields: Literal["all"] | tuple[str, ...] | None = None
    commission: Amount = 0.0
    revenue_share: Fraction = 0.0
    min_commission: Amount = 0.0
    min_revenue_share: Fraction = 0.0
    block_tags: Tags = ()
    timeout_ms: Milliseconds = 150
    max_requests_per_s: Count = 10_000
    bids: bool = False
    max_slots: Annotated[int, Meta(ge=1, le=MAX_SLOTS)] = 1
    share_viewed: tuple[str, ...] = ()
    rename: dict[str, str] = field(default_factory=dict)
    withhold_tags: Tags = ()
    referral_share: Fraction = 0.0
    max_referral_share: Fraction = 0.0
    calls: bool = True

    @property
    def is_called(self) -> bool:
        return self.calls and self.url is not None

    def peer(self) -> Peer:
        share = None if self.share == "all" else tuple(self.share or ())
        return Peer(
            self.name,
            self.commission,
            self.revenue_share,
            share,
            self.block_tags,
            bids=self.bids,
            max_slots=self.max_slots,
            share_viewed=self.share_viewed,
            rename=tuple(self.rename.items()),
            referral_share=self.referral_share,
        )


class Config(Section):
    node: NodeSection
    learning: LearningSection = field(default_factory=LearningSection)
    feedback: FeedbackSection = field(default_factory=FeedbackSection)
    features: Annotated[tuple[FeatureSection, ...], Meta(max_length=MAX_FEATURES)] = ()
    item_features: Annotated[tuple[ItemFeatureSection, ...], Meta(max_length=MAX_FEATURES)] = ()
    visitors: VisitorsSection = field(default_factory=VisitorsSection)
    items: tuple[ItemSection, ...] = ()
    peers: Annotated[tuple[PeerSection, ...], Meta(max_length=MAX_PEERS)] = ()
    placements: Annotated[tuple[PlacementSection, ...], Meta(max_length=MAX_PLACEMENTS)] = ()

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.node.listen.rpartition(":")
        return host.removeprefix("[").removesuffix("]"), int(port)

    @property
    def url(self) -> str:
        """Where a program on the same machine reaches the node."""
        host, port = self.address
        host = "127.0.0.1" if host in ("0.0.0.0", "::") else host
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def all_features(self) -> tuple[Feature, ...]:
        """Learners and peers see the placement as one more."""
        names = tuple(placement.name for placement in self.placements)
        declared = tuple(section.feature() for section in self.features)
        return (*declared, Feature(PLACEMENT, "category", values=names, is_placement=True)) if names else declared

    def shared_features(self, peer: PeerSection) -> dict[str, str]:
        """The kinds of the features that a peer may see, by our names."""
        return {f.name: f.kind for f in self.all_features() if peer.share == "all" or f.name in (peer.share or ())}

    def setup(self) -> Setup:
        learning = self.learning
        settings = Settings(
            algorithm=learning.algorithm,
            holdout=learning.holdout,
            max_reward=self.feedback.max_reward,
            max_model_mb=learning.max_model_mb,
            alpha=learning.alpha,
            rho=learning.rho,
            max_peer_items=learning.max_peer_items,
            horizon=learning.horizon,
            explore_scale=learning.explore_scale,
            split_scale=learning.split_scale,
            max_bidders=learning.max_bidders,
        )
        return Setup(
            self.node.name,
            self.all_features(),
            tuple(Item(item.id, item.cost, item.tags) for item in self.items if item.available and not item.paused),
            tuple(section.peer() for section in self.peers if section.is_called),
            settings,
            tuple(ItemFeature(section.name, section.kind) for section in self.item_features),
        )
