"""A real HBase on loopback, from Maven artifacts and a JDK."""
