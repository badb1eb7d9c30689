apiVersion: v2
name: coopzoom
description: One node of a cooperating recommender network
type: application
version: 0.2.0
appVersion: "0.2.0"
kubeVersion: ">=1.23.0-0"
