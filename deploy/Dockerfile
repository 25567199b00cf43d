# UNTESTED: this image has never been built. See compose.yaml.
FROM python:3.11.11-slim-bookworm
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE hatch_build.py ./
COPY api api
COPY models models
COPY adapters adapters
COPY scheduler scheduler
RUN pip install --no-cache-dir --constraint constraints.txt '.[modbus,solar]' \
    && useradd --system gridhelm \
    && install -d -o gridhelm /var/lib/gridhelm
USER gridhelm
WORKDIR /etc/gridhelm
ENV STATE_DIRECTORY=/var/lib/gridhelm PYTHONUNBUFFERED=1 PYTHONFAULTHANDLER=1
ENTRYPOINT ["gridhelm"]
CMD ["run", "site.yaml"]
