"""What the system tests share: the proxy, scripted upstreams, clients and namespaces."""
