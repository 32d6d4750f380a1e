# docker build -t hpcshape .
# docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" hpcshape mpiexec -n 2 hpcshape run
#
# scripts/check-image builds and runs it without Docker.
ARG BASE=debian:12-slim
# Debian 12 has no micromamba, so the build borrows it from its makers' image.
ARG MICROMAMBA=mambaorg/micromamba:2

FROM ${MICROMAMBA} AS micromamba

FROM ${BASE}
# Mirrors of conda-forge and PyPI. The secret `certificates` is a bundle that vouches for them.
ARG MAMBA_CHANNEL_ALIAS
ARG PIP_INDEX_URL

# Firedrake comes first, so that a change to hpcshape does not build it again.
COPY environment.yml /opt/hpcshape/
COPY scripts /opt/hpcshape/scripts
RUN --mount=type=bind,from=micromamba,source=/bin/micromamba,target=/usr/local/bin/micromamba \
    --mount=type=secret,id=certificates \
    bash -c '. /opt/hpcshape/scripts/environment && need_packages ca-certificates' \
    && /opt/hpcshape/scripts/in-image /opt/hpcshape/scripts/build-firedrake-conda /opt/firedrake

COPY . /opt/hpcshape
# A user whom the image does not know has / as a home, where Matplotlib wants two folders.
RUN --mount=type=secret,id=certificates \
    HPCSHAPE_BUILD=conda HPCSHAPE_CACHE=/opt/firedrake HPCSHAPE_EXTRAS=cad \
        /opt/hpcshape/scripts/in-image /opt/hpcshape/scripts/install \
    && /opt/hpcshape/.venv/bin/python -m compileall -q /opt/hpcshape/hpcshape \
    && chmod -R a+rX /opt/hpcshape \
    && useradd --create-home --uid 1000 hpcshape \
    && install -d -o hpcshape -g hpcshape /data \
    && install -d -m 1777 /.cache /.config

# An Apptainer image is read-only, so compiled kernels go to a folder of each user's own on the
# node's disk. No path is named here, since the image's variables win over the host's.
ENV PATH=/opt/hpcshape/.venv/bin:$PATH \
    HPCSHAPE_NODE_CACHE=1 \
    OMP_NUM_THREADS=1 \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
USER hpcshape
WORKDIR /data
CMD ["hpcshape", "run"]
