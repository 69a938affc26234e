# A standalone HBase for trials, with a Thrift1 gateway and the coprocessor.
FROM maven:3.9-eclipse-temurin-17 AS build
COPY lab/hbase/pom.xml /hbase/pom.xml
COPY coprocessor /coprocessor
RUN mvn -B -q -f /hbase/pom.xml dependency:copy-dependencies \
        -DincludeScope=runtime -DoutputDirectory=/jars \
    && mvn -B -q -f /coprocessor/pom.xml package -Dmaven.test.skip \
    && cp /coprocessor/target/palpatine-coprocessor.jar /jars

FROM eclipse-temurin:17-jre
RUN useradd --uid 10001 hbase && install -d -o hbase /data
COPY --from=build /jars /opt/hbase/jars
COPY deploy/hbase /opt/hbase
ENV DATA=/data BIND=0.0.0.0
USER 10001
EXPOSE 9090
CMD ["bash", "/opt/hbase/start.sh"]
