"""A real standalone HBase on loopback, from Maven artifacts and a JDK."""
