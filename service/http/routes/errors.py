"""The errors that routes of several groups document."""

UNAVAILABLE = {503: "Redis is away, or the process is overloaded. Sending the request again is safe."}
