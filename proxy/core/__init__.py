"""What the proxy decides. It touches no socket, and takes the time as an argument."""
