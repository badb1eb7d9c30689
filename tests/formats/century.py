"""The command line, with sales and refunds that count for a century.

A config allows 366 days, and a token's deadline is sealed, so a fixture's tokens and orders would otherwise expire.
"""

from coopzoom.cli import main
from service.config.schema import FeedbackSection

CENTURY_S = 100 * 365 * 86_400

if __name__ == "__main__":
    FeedbackSection.sale_ms = FeedbackSection.refund_ms = CENTURY_S * 1000
    main()
