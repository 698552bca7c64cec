"""The table `campaign_plan` of a plan or of the actuals: what is spent on each campaign in each period."""

CAMPAIGN_COLUMNS = {
    "campaign": "The campaign.",
    "channel": "Its channel, if it has one.",
    "period": "The period.",
    "ad_spend": "Money spent on the campaign.",
    "goodwill": "What it has built up by the end of the period. For a Hill curve, the adstock in money.",
    "marginal_return": "Profit from one more unit of money, before that unit's own cost. Above 1, more would pay.",
    "stopped_by": "Why no more is spent.",
    "resource": "The line that is full, where capacity is why.",
}
#: The values of `stopped_by`, and each in the planner's words.
STOPS = {
    "budget": "the budget",
    "max_ad_spend": "its own max_ad_spend",
    "capacity": "a full line",
    "diminishing_returns": "diminishing returns",
}
