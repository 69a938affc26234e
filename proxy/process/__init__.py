"""Starting, reloading and stopping the proxy's processes."""
