# The full image has a C compiler.
FROM python:3.12 AS build
ENV PALPATINE_REQUIRE_COMPILED=1
COPY . /source
RUN python -m venv /opt/palpatine && /opt/palpatine/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
RUN useradd --uid 10001 palpatine && install -d -o palpatine /var/lib/palpatine
COPY --from=build /opt/palpatine /opt/palpatine
ENV PATH=/opt/palpatine/bin:$PATH XDG_STATE_HOME=/var/lib
USER 10001
VOLUME /var/lib/palpatine
EXPOSE 9190 9191
HEALTHCHECK CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:9191/healthz')"]
ENTRYPOINT ["palpatine", "serve", "--listen", "0.0.0.0:9190", "--admin", "0.0.0.0:9191"]
