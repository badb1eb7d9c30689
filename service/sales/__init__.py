"""Money that comes after the window: late sales, refunds and referrals."""
