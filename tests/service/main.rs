//! The service as its users meet it: the real programs, a real database, and HTTP on loopback.

#![cfg(all(feature = "train", target_os = "linux"))]

mod access;
mod app;
mod commands;
mod crowds;
mod cuda;
mod datasets;
mod deployments;
mod drills;
mod formats;
mod inference;
mod inputs;
mod jobs;
mod limits;
mod openapi;
mod operations;
mod policies;
mod priority;
mod recovery;
mod samples;
mod slurm;
mod slurm_troubles;
mod stand_in;
mod storage;
mod tls;
mod trials;
mod web;
