"""What the columns of a table of past orders or views hold, and the words in them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from learner_core.visit import Kind
from service.errors import InputError, listed
from service.tables.layout import FEATURE_PREFIX, META_PREFIX
from service.tables.names import bare, first_named, named, words

_VISITOR = (
    "visitor visitorid userid customerid householdid householdkey memberid clientid shopperid buyerid accountid "
    "reviewerid customerno customernumber customerkey custid user customer uid userpseudoid email customeremail "
    "useremail billingemail emailbilling buyeremail emailaddress sessionid session household"
)
_ITEM = (
    "item itemid productid sku stockcode lineitemsku variantsku productsku itemsku articleid movieid bookid "
    "productcode itemcode variantid asin isbn product"
)
_TIME = (
    "time timestamp datetime eventtime eventtimestamp transactiontimestamp createdat created occurredat orderedat "
    "purchasedat ts unixtime unixreviewtime ordertime date orderdate invoicedate purchasedate transactiondate "
    "eventdate datecreated createddate orderdatetime paidat tdat day"
)
_KIND = "kind eventtype event eventname interactiontype interaction action behavior behaviour behaviortype"
_ORDER = (
    "orderid order ordernumber orderno ordername invoiceno invoice invoiceid invoicenumber transactionid basketid "
    "receiptid"
)
_ID = "id eventid interactionid"
_QUANTITY = "quantity qty lineitemquantity itemquantity quantityordered qtyordered units"
_STATUS = "status orderstatus financialstatus paymentstatus"
_CANCELLED = "cancelledat canceledat cancelled canceled iscancelled iscanceled returned isreturn refunded"
# With one of these, some rows are of items that the visitor passed over.
_OUTCOME = "reward propensity propensityscore label click clicked isclick converted accepted purchased bought"

# These describe the item, the sale or the person, and are not known of a request.
_NOT_CONTEXT = re.compile(
    r"\b(lineitem|item|product|sku|title|description|brand|category|vendor|price|amount|total|subtotal|revenue|sales"
    r"|value|cost|tax|taxes|duties|discount|disc|coupon|rating|review|refunded|paid|payment|fulfillment|fulfilled|risk"
    r"|receipt|name|e ?mail|phone|street|address|company|zip|postcode|ip|notes?|tags)\b|^shipping( method)?$"
)
_KIND_WORDS: dict[Kind, str] = {
    "view": "view views viewed viewitem itemview productview productviewed viewedproduct viewproduct viewcontent "
    "pageview pv detail detailview detailpageview click clicks clicked selectitem productclicked watch play read visit",
    "cart": "cart carts addtocart addedtocart addcart cartadd basket addtobasket addtobag productadded",
    "purchase": "purchase purchases purchased purchasecomplete buy bought order orders ordered orderedproduct "
    "ordercompleted placedorder transaction sale sold paid conversion",
}
KINDS: dict[str, Kind] = {word: kind for kind, usual in _KIND_WORDS.items() for word in usual.split()}
UNDONE = re.compile(r"(wc)?(cancell?(ed|ation)?|refund(ed)?|return(ed)?|void(ed)?|failed|trash)")
"""Matches a bare kind or status."""


@dataclass(frozen=True)
class InteractionColumns:
    visitor: str
    item: str
    times: list[str]
    """The likeliest first."""
    kind: str | None
    order: str | None
    id: str | None
    quantity: str | None
    statuses: list[str]
    cancelled: str | None
    context: dict[str, str]
    """Features' names, by column."""
    notes: list[str]


def has_visitor_and_item(names: Sequence[str]) -> bool:
    return bool(named(_VISITOR, names) and named(_ITEM, names))


def has_outcome(names: Sequence[str]) -> bool:
    return bool(named(_OUTCOME, names))


def find_columns(names: Sequence[str]) -> InteractionColumns:
    visitors, items, notes = named(_VISITOR, names), named(_ITEM, names), []
    for role, found in (("visitor", visitors), ("item", items)):
        if not found:
            raise InputError(f"no column names the {role}. The columns are {listed(names, 20)}. Name one {role!r}.")
        if len(found) > 1 and bare(found[0]) != role:
            notes.append(f"The {role} is in column {found[0]!r}. To take {found[1]!r}, leave it out with --ignore.")
    # Shopify calls an order's number its name.
    order = first_named(_ORDER + " name" * bool(named("lineitemsku", names)), names)
    usual = " ".join((_VISITOR, _ITEM, _TIME, _KIND, _ORDER, _ID, _QUANTITY, _STATUS, _CANCELLED))
    # Beside a visitor's id, 'household' is its size.
    taken = {visitors[0], order, *(name for name in named(usual, names) if bare(name) != "household")}
    context, unused = {}, []
    for name in names:
        if name.casefold().startswith(FEATURE_PREFIX):
            context[name] = name[len(FEATURE_PREFIX) :].strip()
        elif name not in taken and not name.casefold().startswith(META_PREFIX):
            if _NOT_CONTEXT.search(words(name)):
                unused.append(name)
            else:
                context[name] = name
    if unused:
        notes.append(f"Columns about the item, the sale or the person are left out: {listed(unused)}.")
    return InteractionColumns(
        visitor=visitors[0],
        item=items[0],
        times=named(_TIME, names),
        kind=first_named(_KIND, names),
        order=order,
        id=first_named(_ID, names),
        quantity=first_named(_QUANTITY, names),
        statuses=named(_STATUS, names),
        cancelled=first_named(_CANCELLED, names),
        context=context,
        notes=notes,
    )
