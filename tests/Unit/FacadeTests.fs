module Unit.FacadeTests

open System
open System.Threading
open Expecto
open Zbo

let private refusals =
    let never = objective (fun _ _ _ -> failwith "evaluated")
    let plain = BilevelProblem(never, never, [ 0.0 ], [ 0.0 ])
    let method (given: BilevelMethod) = plain, SolveOptions(Method = given)
    let problem (given: BilevelProblem) = given, SolveOptions()
    [
        "startX[0] is NaN", problem (BilevelProblem(never, never, [ nan ], [ 0.0 ]))
        "startY must have", problem (BilevelProblem(never, never, [ 0.0 ], []))
        "XSet has 2 entries",
        problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], XSet = boxed [ 0.0; 0.0 ] [ 1.0; 1.0 ]))
        "XSet.min[0] is 2", problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], XSet = boxed [ 2.0 ] [ 1.0 ]))
        "YSet.max[0] is NaN", problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], YSet = boxed [ 0.0 ] [ nan ]))
        "startY[0] is 0", problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], YSet = boxed [ 1.0 ] [ 2.0 ]))
        "startX lies outside", problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], XSet = FeasibleSet.Simplex()))
        "radius of XSet",
        problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], XSet = FeasibleSet.Ball([ 0.0 ], -1.0)))
        "YSet must be a box", problem (BilevelProblem(never, never, [ 0.0 ], [ 1.0 ], YSet = FeasibleSet.Simplex()))
        "XScale[0] is 0", problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], XScale = [| 0.0 |]))
        "XNames must have", problem (BilevelProblem(never, never, [ 0.0 ], [ 0.0 ], XNames = [| "a"; "b" |]))
        "has no costs", problem (BilevelProblem([ 0.0 ], [ 0.0 ]))
        "OuterStep is 0", method (PenaltyMethod(OuterStep = 0.0))
        "InnerStep is NaN", method (HessianMethod(InnerStep = nan))
        "BatchSize is 0", method (PenaltyMethod(BatchSize = 0.0))
        "Penalty is -1", method (PenaltyMethod(Penalty = -1.0))
        "InverseStep is -1", method (HessianMethod(InverseStep = -1.0))
        "Tolerance is 0", method (AutoMethod(Tolerance = 0.0))
        "MaxEvaluations is 0", (plain, SolveOptions(MaxEvaluations = 0L))
        "Workers", (plain, SolveOptions(Workers = 0))
        "MaxTime", (plain, SolveOptions(MaxTime = TimeSpan.Zero))
    ]

let tests =
    testList "facade" [
        for index, (words, (problem, options)) in List.indexed refusals do
            test $"wrong argument {index} is refused by name" {
                mentions words (thrown<ArgumentException>(fun () -> Bilevel.Solve(problem, options))).Message
            }
        for workers in [ 1; 3 ] do
            test $"a cancellation returns the answer so far, with {workers} workers" {
                use source = new CancellationTokenSource()
                let problem, calls = counting (simple ())
                let cancelling =
                    problem
                    |> intercept (fun _ _ _ _ value ->
                        (if calls.Value >= 5000L then
                             source.Cancel())
                        value)
                let result =
                    Bilevel
                        .SolveAsync(cancelling, SolveOptions(Method = penalty, Workers = workers), source.Token)
                        .Result
                Expect.equal
                    (result.StopReason, result.Evaluations)
                    (StopReason.Cancelled, calls.Value)
                    "reason and count"
                near 0.5 2.0 result.X[0]
            }
            test $"an exception reaches the caller with the answer so far, with {workers} workers" {
                let problem, calls = counting (simple ())
                let throwing =
                    problem
                    |> intercept (fun _ _ _ _ value ->
                        if calls.Value >= 5000L then raise (TimeoutException "mine") else value)
                let error =
                    thrown<SolveException>(fun () ->
                        Bilevel.Solve(throwing, SolveOptions(Method = penalty, Workers = workers)))
                Expect.equal
                    (error.InnerException.Message, error.PartialResult.Evaluations)
                    ("mine", calls.Value)
                    "cause and count"
                near 0.5 2.0 error.PartialResult.X[0]
            }
        test "an async cost that throws cancels the others, and its error is the one that is told" {
            let waiting = Tasks.TaskCompletionSource<CancellationToken>()
            let upper =
                AsyncObjective(fun _ _ _ token ->
                    task {
                        waiting.SetResult token
                        do! Tasks.Task.Delay(Timeout.Infinite, token)
                        return 0.0
                    })
            let lower =
                AsyncObjective(fun _ _ _ _ ->
                    task {
                        let! _ = waiting.Task
                        return raise (TimeoutException "mine")
                    })
            let problem = BilevelProblem(upper, lower, [ 0.0 ], [ 0.0 ])
            let error = thrown<SolveException>(fun () -> Bilevel.Solve(problem, SolveOptions(Workers = 2)))
            Expect.equal error.InnerException.Message "mine" "the cause"
            Expect.isTrue waiting.Task.Result.IsCancellationRequested "the other cost's token"
        }
        test "cancelling returns though an async cost ignores its token" {
            use source = new CancellationTokenSource()
            let endless =
                AsyncObjective(fun _ _ _ _ ->
                    source.Cancel()
                    Tasks.TaskCompletionSource<float>().Task)
            let solving = Bilevel.SolveAsync(BilevelProblem(endless, endless, [ 0.0 ], [ 0.0 ]), null, source.Token)
            Expect.isTrue (solving.Wait 60_000) "it returned"
            Expect.equal solving.Result.StopReason StopReason.Cancelled "the reason"
        }
        test "F# costs that change their arrays do no harm" {
            let spoiling (cost: float[] -> float[] -> float) (x: float[]) (y: float[]) =
                let value = cost x y
                x[0] <- x[0] - 1.0
                y[0] <- 0.0
                value
            let outcome upper lower =
                Core.Solve.auto (Core.Costs.exact upper lower) (Core.Problem.from [| 0.0 |] [| 0.0 |])
            Expect.equal
                (outcome (spoiling simpleUpper) (spoiling simpleLower))
                (outcome simpleUpper simpleLower)
                "outcomes"
        }
        test "a time limit returns the answer so far, with advice" {
            let result =
                Bilevel.Solve(
                    simple (),
                    SolveOptions(
                        Method = penalty,
                        MaxEvaluations = Int64.MaxValue,
                        MaxTime = TimeSpan.FromMilliseconds 50.0
                    )
                )
            Expect.equal result.StopReason StopReason.TimeLimit "reason"
            mentions "Raise the limit" result.Advice
        }
        test "one worker means the calling thread" {
            let threads = Collections.Generic.HashSet()
            simple ()
            |> intercept (fun _ _ _ _ value ->
                threads.Add Environment.CurrentManagedThreadId |> ignore
                value)
            |> solve
            |> ignore
            Expect.sequenceEqual threads [ Environment.CurrentManagedThreadId ] "threads"
        }
        test "progress reports every iteration, and ends at the answer" {
            let seen = ResizeArray()
            let result = Bilevel.Solve(simple (), SolveOptions(Progress = Watcher seen.Add))
            Expect.sequenceEqual (seen |> Seq.map _.Iteration) [ 0 .. result.Iterations ] "iterations"
            Expect.sequenceEqual (Seq.last seen).X result.X "the answer"
        }
        test "a session takes values in any order, and refuses the wrong number" {
            let problem = simple ()
            use session = new BilevelSession(problem)
            mentions
                "2 points"
                (thrown<ArgumentException>(fun () ->
                    session.Tell [| 1.0 |]
                    null))
                    .Message
            while not session.IsFinished do
                for index, point in session.Ask() |> Seq.indexed |> Seq.rev |> List.ofSeq do
                    session.Tell(index, problem.ReplyAsync(point).Result[0])
            same (solve problem) session.Result
        }
        test "no F# type shows in the facade" {
            let members =
                typeof<Bilevel>.Assembly.GetExportedTypes() |> Seq.collect _.GetMembers() |> Seq.map string
            Expect.isEmpty
                (members |> Seq.filter (fun text -> text.Contains "FSharp" || text.Contains "Zbo.Core"))
                "members"
        }
        test "the core runs alone, lazily, and prints well" {
            let calls = ref 0
            let costs =
                Core.Costs.ofVectors
                    (fun x y _ ->
                        calls.Value <- calls.Value + 1
                        simpleUpper (x.ToArray()) (y.ToArray()))
                    (fun x y _ -> square (y[0] - x[0]))
            let problem = Core.Problem.from [| 0.0 |] [| 0.0 |]
            let first =
                Core.Auto.create Core.Auto.defaults problem (Core.Key.ofSeed 0)
                |> Core.Solve.states 1000L costs
                |> Seq.head
            Expect.equal (first.Evaluations, calls.Value) (2L, 1) "only the start was evaluated"
            mentions "x = [2]" (sprintf "%A" (Core.Solve.auto costs problem))
        }
    ]
