# This file describes a local cluster of one node, for `kind create cluster --config k8s/kind.yaml`.
kind: Cluster
apiVersion: kind.x-k8s.io/v1alpha4
name: actrix-mesh
nodes:
  - role: control-plane
