# From the top of the checkout:
#   docker build -f containers/Dockerfile -t llg-fenicsx .
#   docker run --rm --shm-size=1g --user "$(id -u):$(id -g)" -v "$PWD:/data" llg-fenicsx \
#       mpirun -n 2 python3 /opt/llg-fenicsx/demos/mumag4.py
# MPICH talks through /dev/shm, for which Docker's default of 64 MB is too small.
FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/llg-fenicsx
RUN PIP_NO_CACHE_DIR=1 bash /opt/llg-fenicsx/containers/install.sh \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home llg \
    && install -d -o llg /data

# What the image lacks is compiled at the first run. In /data, the next container finds it.
ENV XDG_CACHE_HOME=/data/.cache OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
USER llg
WORKDIR /data
CMD ["llg-fenicsx", "check"]
