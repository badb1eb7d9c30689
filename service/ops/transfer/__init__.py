"""Takes outcomes out of a node's log, and puts outcomes from elsewhere into it."""
