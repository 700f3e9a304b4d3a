/// Ids, events, and exceptions that count as failures.
module Unit.SessionTests

open System
open System.IO
open System.Threading
open System.Threading.Tasks
open Expecto
open Zbo

let private valueAt (point: Evaluation) = (simple ()).ReplyAsync(point).Result[0]

let private finish (session: BilevelSession) = [
    while not session.IsFinished do
        for point in session.Ask() |> Seq.rev |> List.ofSeq do
            session.TellById(point.Id, valueAt point)
            point.Id
]

/// Every 17th call throws.
let private flaky (error: exn) =
    let calls = ref 0
    fun (value: float) -> if Interlocked.Increment &calls.contents % 17 = 0 then raise error else value

let private forms: (string * ((float -> float) -> BilevelProblem)) list = [
    "plain", (fun through -> simple () |> intercept (fun _ _ _ _ -> through))
    "awaited",
    fun through ->
        let cost own =
            AsyncObjective(fun x y _ _ -> task { return through (own (x.ToArray()) (y.ToArray())) })
        BilevelProblem(cost simpleUpper, cost simpleLower, [ 0.0 ], [ 0.0 ])
    "batched",
    fun through ->
        BilevelProblem(
            BatchObjective(fun points ->
                through 0.0 |> ignore
                [| for one in points -> valueAt one |]),
            [ 0.0 ],
            [ 0.0 ]
        )
]

let tests =
    testList "sessions" [
        test "ids are unique, and telling by them gives the same run" {
            use session = new BilevelSession(simple ())
            let ids = finish session
            same (solve (simple ())) session.Result
            Expect.equal (int64 (List.distinct ids).Length) session.Result.Evaluations "distinct ids"
        }
        test "an id lasts through a restart, and a late one is refused" {
            inFolder (fun folder ->
                let options = SolveOptions(Checkpoint = Path.Combine(folder, "run.zbo"))
                let asked =
                    use first = new BilevelSession(simple (), options)
                    first.Tell [| for point in first.Ask() -> valueAt point |]
                    let asked = List.ofSeq (first.Ask())
                    first.TellById(asked[0].Id, valueAt asked[0])
                    asked
                use second = new BilevelSession(simple (), options)
                Expect.sequenceEqual (second.Ask() |> Seq.map _.Id) (asked.Tail |> List.map _.Id) "the open points"
                Expect.isFalse (second.IsWaitingFor asked[0].Id) "a told point"
                for point in asked.Tail do
                    second.TellReplyById(point.Id, [| valueAt point |])
                for point in asked do
                    mentions "does not wait" (refusal (fun () -> second.TellById(point.Id, 1e9)))
                finish second |> ignore
                same (solve (simple ())) second.Result)
        }
        test "the id of another run's point is refused" {
            use own = new BilevelSession(simple ())
            use other = new BilevelSession(problemOf simpleUpper simpleLower [ 1.0 ] [ 0.0 ])
            mentions "does not wait" (refusal (fun () -> own.TellById(other.Ask().[0].Id, 1.0)))
        }
        test "a disposed session throws, and keeps its result" {
            use session = new BilevelSession(simple ())
            let point = session.Ask().[0]
            session.Dispose()
            session.Dispose()
            for action in
                [
                    (fun () -> session.Ask() |> ignore)
                    (fun () -> session.Tell(0, 1.0))
                    (fun () -> session.Tell [| 1.0; 1.0 |])
                    fun () -> session.TellById(point.Id, 1.0)
                ] do
                Expect.throwsT<ObjectDisposedException> action "after Dispose"
            Expect.equal session.Result.StopReason StopReason.Running "the result"
        }
        for name, problem in forms do
            test $"{name} costs announce each evaluation, with its point, value and time" {
                let seen = ResizeArray<CompletedEvaluation>()
                let result = Bilevel.Solve(problem id, SolveOptions(Workers = 3, OnEvaluation = Action<_> seen.Add))
                Expect.equal (int64 (seen |> Seq.distinctBy _.Point.Id |> Seq.length)) result.Evaluations "the count"
                Expect.all seen (fun one -> one.Values[0] = valueAt one.Point && one.Elapsed.HasValue) "the events"
            }
            test $"{name} costs may count chosen exceptions as failures" {
                let options = SolveOptions(Workers = 2, IsFailure = fun error -> error :? TaskCanceledException)
                let result = Bilevel.Solve(problem (flaky (TaskCanceledException "timed out")), options)
                near 1e-2 2.0 result.X[0]
                Expect.isGreaterThan result.FailedEvaluations 0L "failures"
                mentions
                    "mine"
                    (thrown<SolveException>(fun () -> Bilevel.Solve(problem (flaky (IOException "mine")), options)))
                        .Message
            }
        test "a response and a hypergradient leave the run's checkpoint alone" {
            inFolder (fun folder ->
                let options = SolveOptions(Checkpoint = Path.Combine(folder, "run.zbo"))
                near 1e-4 1.5 (Bilevel.Respond(simple (), [ 1.5 ], options)).Y[0]
                Bilevel.Solve(simple (), options) |> ignore
                let before = File.ReadAllBytes options.Checkpoint
                near 1e-4 0.5 (Bilevel.RespondAsync(simple (), [ 0.5 ], options)).Result.Y[0]
                near 1e-3 -4.0 (Bilevel.HypergradientAsync(simple (), [ 1.0 ], options)).Result.Hypergradient[0]
                Expect.equal (File.ReadAllBytes options.Checkpoint) before "the checkpoint")
        }
    ]
