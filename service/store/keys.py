"""The name of every Redis key. The braces keep all of a node's keys in one Redis Cluster hash slot."""

from __future__ import annotations


class Keys:
    """A name that ends in a colon is a prefix."""

    def __init__(self, node: str) -> None:
        prefix = f"coopzoom:{{{node}}}:"
        # A hash with these fields:
        #   format                  the version of this layout
        #   origin, born            the random id and the time of the node's first start
        #   sequence                the last sequence number given to an outbox entry
        #   last, configured        the log positions of the last entry, and of the last config
        #   to_cover                the log position that both checkpoints must reach before a trim
        #   alive                   the time of the last heartbeat
        #   outage_from, outage_to  the last outage; `outages` lists the earlier ones
        #   swept, resumed          when claim.lua ran with no recent heartbeat, and when it noticed an outage
        #   shed                    when shed.lua last tried to free memory
        #   delays, delay:<n>       a histogram of how long after an item is shown its rewards come
        #   edited                  the log position of the last change of the catalogue that took effect
        #   open_slots              how many slots the open pages have left
        #   upgrading               set until upgrade.lua has been through the keys
        #   restoring               the token of a restore that has yet to replace visitors' records
        #   node_key                the secret behind visitors' digests and sealed memos
        self.meta = prefix + "meta"

        # The first release's open events, which upgrade.lua turns into pages. A slot is one place on a page, and is
        # named "<slot>:<event id>".
        self.slots = prefix + "slots"  # hash: slot → record
        self.reports = prefix + "reports"  # hash: slot → JSON object of its reports
        self.due = prefix + "due"  # sorted set: slots that take feedback, by deadline
        self.closing = prefix + "closing"  # sorted set: slots being closed, by when to try again
        self.done = prefix + "done:"  # slot → its event's count and a summary of the report that closed it
        # A page is one event with all its slots, and is named by its event id.
        self.pages = prefix + "pages"  # hash: page → record
        self.page_reports = prefix + "page_reports"  # hash: page → JSON: slot → its reports, or true once closed
        self.pages_due = prefix + "pages_due"  # sorted set: pages that take feedback, by deadline
        self.pages_closing = prefix + "pages_closing"  # sorted set: pages being closed, by when to try again
        self.page_done = prefix + "page_done:"  # page → hash: `count`, and a summary for each slot
        self.receipt = prefix + "receipt:"  # the app's own event id → hash: the answer to repeat
        self.payload = prefix + "payload:"  # digest → a payload that receipts name
        self.void = prefix + "void:"  # attempt → a flag that cancels its write, should that arrive late

        self.log = prefix + "log"  # stream
        self.checkpoints = prefix + "checkpoints"  # list of JSON heads, newest first
        self.damaged = prefix + "damaged"  # list of the heads that failed their checksum
        self.checkpoint = prefix + "checkpoint:"  # token → list of chunks
        self.checkpointing = prefix + "checkpointing"  # lease

        self.catalogue = prefix + "catalogue:"  # "seed:<token>" → payloads on their way into an empty Redis
        self.item_payloads = self.catalogue + "payloads:v1"  # hash: key → JSON
        self.retired_payloads = self.catalogue + "retired:v1"  # sorted set: those to delete
        self.interactions = prefix + "interactions:"  # what tells an interaction that was logged from a new one

        self.ledger = prefix + "ledger:"  # UTC day or "total" → hash: "<peer>:<column>" → integer
        self.days = prefix + "days"  # set: the days that have a ledger
        self.outbox = prefix + "outbox:"  # peer → stream
        self.outboxes = prefix + "outboxes"  # set: the peers that have an outbox
        self.delivering = prefix + "delivering:"  # peer → lease: the replica that delivers its outbox
        # High-water marks. Hash: peer → the last sequence number applied, "received:<peer>" and "delivered:<peer>" →
        # that of the last line, and "import:v1:<name>" → JSON: choice → the rows imported.
        self.marks = prefix + "marks"

        self.kept = prefix + "kept:v1"  # hash: the slots and orders of sale_records.py
        self.kept_until = prefix + "kept_until"  # sorted set: its fields, by when they go
        self.lines = prefix + "lines:"  # "<peer>:payable" or "<peer>:receivable" → stream of a statement's lines
        self.statements = prefix + "statements"  # set: those names

        self.backups = prefix + "backups"  # set: the tokens of the backups that are reading `kept`
        self.kept_undo = prefix + "kept_undo:"  # token → hash: field of `kept` → its value at that backup's instant
        self.staged = prefix + "staged"  # set: the keys that restores have staged, also those that were killed

        self.history = prefix + "history:v1:"  # "<step>:<start>", in seconds → hash: "<source>:<column>" → sum

        # Outside the braces, so that visitors' records spread over a Cluster's primaries.
        self.visitor = f"coopzoom:{node}:visitor:"  # a keyed digest of the visitor's id → their record

    def as_lua(self) -> str:
        """The table `K` that scripts find these names in."""
        return "local K = {" + ", ".join(f'{name} = "{key}"' for name, key in vars(self).items()) + "}\n"
