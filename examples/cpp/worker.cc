// A compiled worker. Start as many as you like: they share the session.
// Usage: worker [ADDRESS] [SESSION] [SECONDS_PER_SIMULATION]
// If the server needs a token, set OEMDE_TOKEN.
// For TLS, set OEMDE_TLS=1 or OEMDE_CA; for a client certificate, OEMDE_CLIENT_CERT and OEMDE_CLIENT_KEY.
#include <grpcpp/grpcpp.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <cstdlib>
#include <fstream>
#include <future>
#include <iostream>
#include <optional>
#include <random>
#include <regex>
#include <thread>

#include "oemde/v1/optimizer.grpc.pb.h"

using namespace oemde::v1;
using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;
using Stub = OptimizerService::Stub;

// Put your problem and your simulation here. An exception makes a failed evaluation.
Problem MakeProblem() {
  Problem problem;
  for (const char* name : {"x", "y"}) {
    Parameter* parameter = problem.add_parameters();
    parameter->set_name(name);
    parameter->mutable_real()->set_min(-2);
    parameter->mutable_real()->set_max(2);
  }
  return problem;
}

double Simulate(double x, double y, Seconds duration, const std::atomic<bool>& unwanted) {
  for (Seconds spent{}; spent < duration && !unwanted; spent += 10ms) std::this_thread::sleep_for(10ms);
  return std::pow(1 - x, 2) + 100 * std::pow(y - x * x, 2);
}

// Every call is safe to send again unchanged, which rides out a restart of the server.
template <class Request, class Response>
Response Call(Stub& stub, grpc::Status (Stub::*method)(grpc::ClientContext*, const Request&, Response*),
              const Request& request) {
  for (int attempt = 1;; ++attempt) {
    grpc::ClientContext context;
    context.set_deadline(std::chrono::system_clock::now() + 60s);
    if (const char* token = std::getenv("OEMDE_TOKEN"); token && *token) {
      context.AddMetadata("authorization", std::string("Bearer ") + token);
    }
    Response response;
    const grpc::Status status = (stub.*method)(&context, request, &response);
    if (status.ok()) return response;
    std::cerr << request.GetTypeName() << ": " << status.error_message() << '\n';
    const auto code = status.error_code();
    const bool passing = code == grpc::UNAVAILABLE || code == grpc::DEADLINE_EXCEEDED || code == grpc::CANCELLED;
    if (!passing || attempt == 60) std::quick_exit(1);  // a simulation may still be running
    std::this_thread::sleep_for(std::min(100ms * attempt, 2000ms));
  }
}

// Simulates under a renewed lease. Gives the result, or nothing if the server no longer wants one.
std::optional<Result> Evaluate(Stub& stub, const std::string& session, const Candidate& candidate, Seconds term,
                               Seconds duration) {
  RenewLeasesRequest renewal;
  renewal.set_session(session);
  Lease* lease = renewal.add_leases();
  lease->set_candidate_id(candidate.id());
  lease->set_attempt(candidate.attempt());

  std::atomic<bool> unwanted = false;
  auto simulation =
      std::async(std::launch::async, [&] { return Simulate(candidate.x(0), candidate.x(1), duration, unwanted); });
  while (simulation.wait_for(term / 3) == std::future_status::timeout) {
    unwanted = Call(stub, &Stub::RenewLeases, renewal).unwanted_ids_size() > 0;
    if (unwanted) return std::nullopt;
  }

  Result result;
  result.set_candidate_id(candidate.id());
  try {
    result.set_value(simulation.get());
  } catch (const std::exception& error) {
    result.mutable_failure()->set_message(error.what());
  }
  return result;
}

// The contents of the file that an environment variable names, if it names one.
std::string Pem(const char* variable) {
  const char* path = std::getenv(variable);
  if (!path || !*path) return "";
  std::ifstream file(path);
  const std::string pem(std::istreambuf_iterator<char>(file), {});
  if (pem.empty()) {
    std::cerr << variable << ": cannot read " << path << '\n';
    std::exit(1);
  }
  return pem;
}

std::shared_ptr<grpc::ChannelCredentials> Credentials() {
  const grpc::SslCredentialsOptions pems{Pem("OEMDE_CA"), Pem("OEMDE_CLIENT_KEY"), Pem("OEMDE_CLIENT_CERT")};
  const char* flag = std::getenv("OEMDE_TLS");
  const bool tls = !(pems.pem_root_certs + pems.pem_private_key + pems.pem_cert_chain).empty() ||
                   (flag && !std::regex_match(flag, std::regex("|0|false|no|off", std::regex::icase)));
  return tls ? grpc::SslCredentials(pems) : grpc::InsecureChannelCredentials();
}

int main(int argc, char** argv) {
  const std::string address = argc > 1 ? argv[1] : "localhost:50051";
  const std::string session = argc > 2 ? argv[2] : "rosenbrock";
  const Seconds duration(argc > 3 ? std::stod(argv[3]) : 0.01);

  grpc::ChannelArguments options;
  options.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);  // http_proxy would capture even a loopback address
  options.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, 2000);
  Stub stub(grpc::CreateCustomChannel(address, Credentials(), options));

  CreateSessionRequest create;
  create.set_name(session);
  *create.mutable_problem() = MakeProblem();
  create.set_max_evaluations(300);
  create.set_lease_seconds(30);
  // By this tag, the server stops the worker if the problem is revised.
  const std::string tag = Call(stub, &Stub::CreateSession, create).session().tag();

  std::random_device entropy;
  std::uniform_int_distribution<uint64_t> random_id;
  while (true) {
    AskRequest ask;
    ask.set_session(session);
    ask.set_tag(tag);
    ask.set_request_id(std::to_string(random_id(entropy)));
    ask.set_wait_seconds(30);
    ask.set_worker("c++");
    const AskResponse answer = Call(stub, &Stub::Ask, ask);
    for (const Candidate& candidate : answer.candidates()) {
      if (auto result = Evaluate(stub, session, candidate, Seconds(answer.lease_seconds()), duration)) {
        TellRequest tell;
        tell.set_session(session);
        *tell.add_results() = *result;
        Call(stub, &Stub::Tell, tell);
      }
    }
    if (answer.candidates().empty() && answer.state() == SESSION_STATE_FINISHED) break;
  }

  GetSessionRequest get;
  get.set_session(session);
  const Evaluation best = Call(stub, &Stub::GetSession, get).session().best();
  if (best.has_value()) {
    std::cout << "best " << best.value() << " at " << best.candidate().x(0) << ' ' << best.candidate().x(1) << '\n';
  } else {
    std::cout << "no simulation succeeded\n";
  }
}
