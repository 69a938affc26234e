"""A Kerberos realm on loopback, an HBase that it secures, and clients for both."""
