/// Solvers and workers as real processes on loopback.
module Unit.ClusterTests

open System
open System.IO
open System.Security.Cryptography
open System.Security.Cryptography.X509Certificates
open Expecto
open Zbo.Cluster
open Unit.Cluster

/// Writes an authority, and certificates that it signed, as PEM files.
let private certify (folder: string) (authority: string) (holders: string list) =
    let request (name: string) (key: ECDsa) =
        CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256)
    let root, now = request authority (ECDsa.Create ECCurve.NamedCurves.nistP256), DateTimeOffset.UtcNow
    root.CertificateExtensions.Add(X509BasicConstraintsExtension(true, false, 0, true))
    let signer = root.CreateSelfSigned(now.AddDays -2.0, now.AddDays 2.0)
    File.WriteAllText(Path.Combine(folder, authority), signer.ExportCertificatePem())
    for holder in holders do
        let key = ECDsa.Create ECCurve.NamedCurves.nistP256
        let signed =
            (request holder key).Create(signer, now.AddDays -1.0, now.AddDays 1.0, Guid.NewGuid().ToByteArray())
        File.WriteAllText(
            Path.Combine(folder, holder),
            signed.ExportCertificatePem() + "\n" + key.ExportPkcs8PrivateKeyPem()
        )

/// A certificate with its key and these usages, signed by the issuer or else by itself. One without usages may sign others.
let private issue (name: string) (issuer: X509Certificate2 option) (usages: string list) =
    let key, now = ECDsa.Create ECCurve.NamedCurves.nistP256, DateTimeOffset.UtcNow
    let request, oids = CertificateRequest($"CN={name}", key, HashAlgorithmName.SHA256), OidCollection()
    usages |> List.iter (Oid >> oids.Add >> ignore)
    request.CertificateExtensions.Add(
        if usages.IsEmpty then
            X509BasicConstraintsExtension(true, false, 0, true) :> X509Extension
        else
            X509EnhancedKeyUsageExtension(oids, false)
    )
    match issuer with
    | None -> request.CreateSelfSigned(now.AddDays -2.0, now.AddDays 2.0)
    | Some signer ->
        let generator = X509SignatureGenerator.CreateForECDsa(signer.GetECDsaPrivateKey())
        request
            .Create(
                signer.SubjectName,
                generator,
                DateTimeOffset signer.NotBefore,
                DateTimeOffset signer.NotAfter,
                Guid.NewGuid().ToByteArray()
            )
            .CopyWithPrivateKey
            key

let private serving, private dialling = "1.3.6.1.5.5.7.3.1", "1.3.6.1.5.5.7.3.2"

/// Hosts both sides in this process. Gives the result, and the second copies that were made.
let private hosted (problem: Zbo.BilevelProblem) (solver: ClusterSettings) (worker: ClusterSettings) (budget: int64) =
    let evaluator = ClusterEvaluator.ListenAsync(problem, solver).Result
    use patience = new Threading.CancellationTokenSource(TimeSpan.FromSeconds 60.0)
    let working = ClusterWorker.RunAsync(problem, worker, 2, patience.Token)
    let result =
        Zbo.Bilevel.Solve(problem, Zbo.SolveOptions(Evaluator = evaluator, MaxEvaluations = budget), patience.Token)
    evaluator.DisposeAsync().AsTask().Wait()
    Expect.isGreaterThanOrEqual working.Result result.Evaluations "the worker's count"
    result, evaluator.SecondCopies

let tests =
    testSequencedGroup "cluster"
    <| testList "cluster" [
        test "one of two workers is killed midway" {
            inFolder (fun folder ->
                let cluster = Cluster folder
                use first = cluster.Worker []
                use second = cluster.Worker []
                use solver = cluster.Solver []
                Tool.waitFor "both to work" (fun () ->
                    cluster.Calls.Length > 300 && (Array.distinct cluster.Calls).Length = 2)
                first.Kill()
                cluster.EqualsLocal solver
                Tool.exits 0 (second.Finish()))
        }
        test "a worker that joins late takes over from one that is stuck" {
            inFolder (fun folder ->
                let cluster = Cluster folder
                use solver = cluster.Solver []
                use stuck = cluster.Worker([], [ "STUCK", "1" ])
                Tool.waitFor "it to stick" (fun () -> cluster.Calls.Length > 20)
                use late = cluster.Worker [ "--workers"; "3" ]
                cluster.EqualsLocal solver
                Tool.exits 0 (late.Finish())
                Tool.exits 0 (stuck.Finish()))
        }
        test "a killed solver resumes, and its worker rejoins" {
            inFolder (fun folder ->
                let cluster = Cluster folder
                use worker = cluster.Worker []
                use killed = cluster.Solver [ "--checkpoint"; "run.zbo" ]
                Tool.waitFor "some work" (fun () -> cluster.Calls.Length > 700)
                killed.Kill()
                use resumed = cluster.Solver [ "--checkpoint"; "run.zbo" ]
                cluster.EqualsLocal resumed
                Tool.exits 0 (worker.Finish())
                Expect.isLessThan cluster.Calls.Length 2000 "it started afresh")
        }
        test "only a worker with the right certificate and the same problem gets work" {
            inFolder (fun folder ->
                let cluster = Cluster folder
                let tls holder = [ "--certificate"; holder; "--authority"; "ours" ]
                certify folder "ours" [ "solver"; "worker" ]
                certify folder "theirs" [ "stranger" ]
                File.WriteAllText(
                    Path.Combine(folder, "other.toml"),
                    File.ReadAllText(Path.Combine(folder, "problem.toml")).Replace("0.5", "0.25")
                )
                use solver = cluster.Solver(tls "solver")
                Tool.waitFor "the solver" (fun () -> solver.Errors.Contains "Listening")
                for credentials in [ tls "stranger"; [] ] do
                    use unwelcome = cluster.Worker(credentials @ [ "--patience"; "0" ])
                    Tool.exits 1 (unwelcome.Finish())
                use different = cluster.Worker(tls "worker", file = "other.toml")
                let refused = different.Finish()
                Tool.exits 2 refused
                mentions "differs from the solver's in its start of x" refused.Errors
                mentions "Refused a certificate" solver.Errors
                Expect.isEmpty cluster.Calls "work was handed out"
                use _welcome = cluster.Worker(tls "worker" @ [ "--workers"; "4" ])
                cluster.EqualsLocal solver)
        }
        test "a C# caller hosts both sides with its own costs" {
            let settings = ClusterSettings(freeAddress ())
            let result, _ = hosted (simple ()) settings settings 5000L
            same (Zbo.Bilevel.Solve(simple (), Zbo.SolveOptions(MaxEvaluations = 5000L))) result
        }
        test "each side sends its chain, and the authority may be an intermediate" {
            let root = issue "root" None []
            let ours, theirs = issue "ours" (Some root) [], issue "theirs" (Some root) []
            let address = freeAddress ()
            let side issuer usages authority =
                ClusterSettings(
                    address,
                    Certificate = issue "node" (Some issuer) usages,
                    Authority = authority,
                    Intermediates = [| issuer |]
                )
            let result, _ = hosted (simple ()) (side ours [ serving ] root) (side theirs [ dialling ] ours) 20L
            Expect.equal result.StopReason Zbo.StopReason.EvaluationLimit "the run"
            let leaf, forger = issue "leaf" (Some ours) [ dialling ], issue "ours" None []
            let isSigned (signer: X509Certificate2) =
                Trust(ClusterSettings(address, Authority = ours))
                    .IsSigned(issue "node" (Some signer) [ dialling ], X509Certificate2Collection [| signer; root |])
            Expect.equal
                (List.map isSigned [ ours; theirs; root; forger; leaf ])
                [ true; false; false; false; false ]
                "who may sign"
        }
        test "a certificate without the usages that its side needs is refused at the start" {
            let root = issue "root" None []
            let side usage =
                ClusterSettings(freeAddress (), Certificate = issue "node" (Some root) [ usage ], Authority = root)
            mentions
                "lacks serverAuth"
                (refusal (fun () -> ClusterEvaluator.ListenAsync(simple (), side dialling).GetAwaiter().GetResult()))
            mentions
                "lacks clientAuth"
                (refusal (fun () -> ClusterWorker.RunAsync(simple (), side serving).GetAwaiter().GetResult()))
        }
        test "a worker finds a solver whose name is not known at first, and then moves" {
            let address, lookups = freeAddress (), ref 0
            let moving _ =
                match Threading.Interlocked.Increment &lookups.contents with
                | 1
                | 3 -> raise (Net.Sockets.SocketException())
                | 2 -> [| Net.IPAddress.Parse "127.0.0.2" |]
                | _ -> [| Net.IPAddress.Loopback |]
            let worker = ClusterSettings(address.Replace("127.0.0.1", "solver"), Addresses = Func<_, _> moving)
            Expect.equal
                (fst (hosted (simple ()) (ClusterSettings address) worker 20L)).StopReason
                Zbo.StopReason.EvaluationLimit
                "the run"
        }
        test "a slow solve among quick values is run once" {
            let settings, solves = ClusterSettings(freeAddress ()), ref 0
            let solver =
                Zbo.FollowerSolver(fun x _ _ ->
                    Threading.Thread.Sleep(
                        if Threading.Interlocked.Increment &solves.contents <= 2 then
                            9000 * solves.Value / 2
                        else
                            0
                    )
                    x.ToArray())
            let _, copies = hosted ((simple ()).WithSolver solver) settings settings 300L
            Expect.equal (copies, solves.Value > 1) (0L, true) "second copies"
        }
        test "listening beyond loopback needs TLS or a trusted network" {
            mentions
                "needs mutual TLS"
                (thrown<ArgumentException>(fun () -> ClusterSettings("0.0.0.0:7000").Resolve())).Message
            Expect.equal (ClusterSettings("0.0.0.0:7000", IsNetworkTrusted = true).Resolve().Port) 7000 "with the flag"
        }
    ]
