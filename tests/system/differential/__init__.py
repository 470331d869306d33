"""The differential test: odd zones and upstreams, seen through dnsweir and through Unbound."""
