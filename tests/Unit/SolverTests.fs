/// The follower's own solver, maximising, and stopping at a target.
module Unit.SolverTests

open System
open System.Collections.Generic
open System.IO
open System.Threading.Tasks
open Expecto
open MathNet.Numerics.Distributions
open Zbo
open Zbo.Problems

let private solverOf (answer: float[] -> float[] -> int -> float[]) =
    FollowerSolver(fun x warm seed -> answer (x.ToArray()) (warm.ToArray()) seed)

/// With y = x, ψ is least at xᵢ = 2.
let private wishes (x: float[]) (y: float[]) =
    Array.sum (Array.map2 (fun a b -> square (a - 1.0) + square (b - 3.0)) x y)

let private copying (x: float[]) (y: float[]) =
    Array.sum (Array.map2 (fun a b -> cosh (b - a)) x y)

let private costs lower =
    problemOf wishes lower [ 0.5; 4.0; -1.0 ] [ 0.0; 0.0; 0.0 ]

let private both lower answer =
    (costs lower).WithSolver(solverOf answer)

let private alone answer =
    BilevelProblem.FromSolver(
        objective (fun x y _ -> wishes x y),
        solverOf answer,
        [ 0.5; 4.0; -1.0 ],
        [ 0.0; 0.0; 0.0 ]
    )

let private copy (x: float[]) _ _ = x

let private said (result: BilevelResult) = String.Join(" ", result.Warnings)

let private endsAt (tolerance: float) (answer: float list) (result: BilevelResult) =
    nearAll tolerance answer result.X
    result

let private searches =
    testList "searches" [
        test "with the cost, fewer solves than there are variables" {
            let n = 60
            let respond (x: float[]) = [| Array.average x; Array.sum (Array.map sin x) / float n |]
            let upper (x: float[]) (y: float[]) =
                square (y[0] - 1.0)
                + square (y[1] - 0.5)
                + 0.01 * Array.sum (x |> Array.mapi (fun i a -> square (a - float (i % 3))))
            let plain = problemOf upper (fun x -> copying (respond x)) (List.replicate n 0.3) [ 0.0; 0.0 ]
            let calls = ref 0L
            let result =
                solve (
                    plain.WithSolver(
                        solverOf (fun x _ _ ->
                            calls.Value <- calls.Value + 1L
                            respond x)
                    )
                )
            Expect.equal (result.StopReason, result.Responses) (StopReason.Converged, calls.Value) $"{result}"
            Expect.isLessThan result.Responses 40L "solves"
            Expect.sequenceEqual result.Y (respond (Seq.toArray result.X)) "y is the solver's own"
            near 1e-6 (solve plain).UpperValue result.UpperValue
        }
        test "alone, the lower cost is never asked for" {
            let result = solve (alone copy) |> endsAt 1e-3 [ 2.0; 2.0; 2.0 ]
            Expect.equal (result.StopReason, result.LowerEvaluations) (StopReason.Converged, 0L) $"{result}"
            Expect.isLessThan result.Responses 80L "solves"
        }
        test "hidden constraints are noticed, named, and left to the solver" {
            let capped (x: float[]) _ _ = Array.updateAt 0 (min x[0] 0.8) x
            let result = solve (both copying capped) |> endsAt 5e-3 [ 1.0; 2.0; 2.0 ]
            mentions "does not minimise" (said result)
            Expect.equal result.Y[0] 0.8 "y"
        }
        test "constraints that are stated are used, and have prices" {
            let capped (x: float[]) _ _ = Array.updateAt 0 (min x[0] 0.8) x
            let result =
                both copying capped
                |> ConstraintTests.atMostZero Level.Lower (fun _ y -> y[0] - 0.8)
                |> solve
                |> endsAt 1e-3 [ 1.0; 2.0; 2.0 ]
            Expect.equal
                (result.StopReason, result.Strategy, said result)
                (StopReason.Converged, "quadratic models", "")
                $"{result}"
            near 1e-3 (sinh 0.2) result.Constraints[0].Multiplier.Value
        }
        test "a cost with kinks is left to the solver, with no warning" {
            let lasso (x: float[]) (y: float[]) =
                Array.sum (Array.map2 (fun a b -> square (b - a) / 2.0 + abs b) x y)
            let shrunk (x: float[]) _ _ =
                x |> Array.map (fun a -> float (sign a) * max 0.0 (abs a - 1.0))
            let result = solve (both lasso shrunk) |> endsAt 5e-3 [ 2.5; 2.5; 2.5 ]
            Expect.isEmpty result.Warnings "warnings"
        }
        test "a solver that stops early, and depends on its warm start" {
            let rec descend (x: float[]) (y: float[]) seed =
                if Core.Vec.largest (Core.Vec.subtract x y) < 1e-4 then
                    y
                else
                    descend x (Core.Vec.between y x 0.3) seed
            for problem in [ alone descend; both copying descend ] do
                let result = solve problem |> endsAt 0.03 [ 2.0; 2.0; 2.0 ]
                Expect.isLessThan result.Responses 120L $"{result}"
                Expect.isEmpty result.Warnings "warnings"
        }
        test "the leader's constraints hold with a solver alone" {
            let result =
                alone copy
                |> ConstraintTests.atMostZero Level.Upper (fun _ y -> Core.Vec.dot y y - 3.0)
                |> solve
                |> endsAt 3e-3 [ 1.0; 1.0; 1.0 ]
            Expect.isLessThan result.Constraints[0].Value 1e-6 "the constraint"
            near 0.02 2.0 result.Constraints[0].Multiplier.Value
        }
        test "and have their prices under noise, and when the solves run out" {
            let limited = ConstraintTests.atMostZero Level.Upper (fun _ y -> Core.Vec.dot y y - 3.0)
            let noisy = objective (fun x y seed -> wishes x y + 0.1 * Statements.normal 0 seed * x[0])
            near
                0.2
                2.0
                (solveWith
                    (AutoMethod())
                    5000
                    (limited (BilevelProblem.FromSolver(noisy, solverOf copy, [ 0.5; 4.0; -1.0 ], [ 0.0; 0.0; 0.0 ]))))
                    .Constraints[0].Multiplier.Value
            near
                0.2
                2.0
                (Bilevel.Solve(limited (alone copy), SolveOptions(MaxResponses = 45L))).Constraints[0].Multiplier.Value
        }
        test "a plateau and a valley of kinks are not called converged unless they are solved" {
            let flat =
                solve (
                    BilevelProblem.FromSolver(
                        objective (fun _ y _ -> y[0]),
                        solverOf (fun x _ _ -> [| max 0.0 (x[0] - 100.0) |]),
                        [ 1.0 ],
                        [ 0.0 ]
                    )
                )
            mentions "is flat" (said flat)
            for seed in 1..10 do
                let valley _ (y: float[]) _ =
                    10.0 * abs (y[0] - 2.0 * y[1]) + square (y[0] + y[1] - 3.0)
                let result =
                    Bilevel.Solve(
                        BilevelProblem.FromSolver(objective valley, solverOf copy, [ float seed; -1.0 ], [ 0.0; 0.0 ]),
                        SolveOptions(Seed = seed)
                    )
                Expect.isTrue (result.StopReason <> StopReason.Converged || result.UpperValue < 1e-3) $"{result}"
        }
        test "a random solver is averaged, with a true interval" {
            for run in 1..5 do
                let noisy (x: float[]) _ seed =
                    let draw = Normal(0.0, 0.3, Random seed) in x |> Array.map (fun a -> a + draw.Sample())
                for problem in [ alone noisy; both copying noisy ] do
                    let result =
                        Bilevel.Solve(problem, SolveOptions(Seed = run, MaxEvaluations = 8000L))
                        |> endsAt 0.15 [ 2.0; 2.0; 2.0 ]
                    let x = Seq.toArray result.X
                    near (4.0 * result.UpperValueStandardError.Value) (wishes x x + 3.0 * 0.09) result.UpperValue
        }
        test "Respond asks the solver, and Hypergradient needs one solve beside the cost" {
            for problem in [ alone copy; both copying copy ] do
                Expect.sequenceEqual (Bilevel.Respond(problem, [ 1.0; 2.0; 3.0 ])).Y [ 1.0; 2.0; 3.0 ] "y"
                let result = Bilevel.Hypergradient(problem, [ 1.0; 2.0; 3.0 ]) |> endsAt 0.0 [ 1.0; 2.0; 3.0 ]
                nearAll 1e-3 [ -4.0; 0.0; 4.0 ] result.Hypergradient
                Expect.equal (result.Responses = 1L) (problem.Follower = FollowerKind.Both) "one solve"
        }
    ]

let private replyTo (point: Evaluation) : IReadOnlyList<float> =
    match point.Level with
    | Level.Upper -> [| wishes point.X point.Y |]
    | Level.Lower -> [| copying point.X point.Y |]
    | _ -> point.X

let private forms =
    testList "forms" [
        test "plain, awaited, asked and F# solvers agree to the bit" {
            for problem in [ alone copy; both copying copy ] do
                let expected = solve problem
                same expected (Bilevel.Solve(problem, SolveOptions(Workers = 3)))
                same expected (solve (problem.WithAsyncSolver(fun x _ _ _ -> Task.FromResult(x.ToArray()))))
                use session =
                    new BilevelSession(BilevelProblem(problem.StartX, problem.StartY, Follower = problem.Follower))
                while not session.IsFinished do
                    session.TellReplies [| for point in session.Ask() -> replyTo point |]
                same expected session.Result
                let stated = Core.Problem.from (Seq.toArray problem.StartX) (Seq.toArray problem.StartY)
                let model =
                    if problem.Follower = FollowerKind.Both then
                        Core.Model.create (Core.Costs.exact wishes copying) stated |> Core.Model.withSolver copy
                    else
                        Core.Model.ofSolver (fun x y _ -> wishes x y) copy stated
                let solution = Core.Model.solve model
                Expect.equal
                    (solution.Outcome.X, solution.Responses)
                    (Seq.toArray expected.X, expected.Responses)
                    "in F#"
                Expect.isLessThanOrEqual
                    (model |> Core.Model.withMaxResponses 3L |> Core.Model.solve).Responses
                    3L
                    "its limit"
        }
        test "a wrong length is refused; an answer outside the box fails, unless by rounding" {
            mentions
                "must answer with 3 numbers"
                (thrown<SolveException>(fun () -> solve (alone (fun x _ _ -> x[..1])))).Message
            mentions
                "cannot use the follower's solver"
                (thrown<ArgumentException>(fun () -> solveWith penalty 100 (alone copy))).Message
            let beyond (by: float) =
                BilevelProblem(
                    objective (fun x y _ -> simpleUpper x y),
                    objective (fun _ _ _ -> nan),
                    [ 0.0 ],
                    [ 0.0 ],
                    Follower = FollowerKind.Solver,
                    YSet = boxed [ 0.0 ] [ 1.0 ]
                )
                    .WithSolver(solverOf (fun _ _ _ -> [| 1.0 + by |]))
                |> solve
            let rounded = beyond 1e-9
            Expect.equal (rounded.Y[0], rounded.FailedEvaluations) (1.0, 0L) "rounding"
            for by in [ 1e-3; nan ] do
                mentions "The follower's solver failed" (beyond by).Advice
        }
        test "the limit on solves holds, and a checkpoint goes on without repeating one" {
            for problem in [ alone; both copying ] do
                inFolder (fun folder ->
                    let file, calls = Path.Combine(folder, "run.zbo"), ref 0L
                    let counted =
                        problem (fun x _ _ ->
                            calls.Value <- calls.Value + 1L
                            x)
                    let short = Bilevel.Solve(counted, SolveOptions(Checkpoint = file, MaxResponses = 6L))
                    Expect.equal
                        (short.StopReason, short.Responses)
                        (StopReason.EvaluationLimit, calls.Value)
                        "the first run"
                    Expect.isLessThanOrEqual calls.Value 6L "solves"
                    let resumed = Bilevel.Solve(counted, SolveOptions(Checkpoint = file))
                    // A limit of few calls shapes the search, so the path differs from an unlimited run's.
                    nearAll 1e-3 [ 2.0; 2.0; 2.0 ] resumed.X
                    Expect.equal
                        (resumed.StopReason, resumed.ResumedEvaluations)
                        (StopReason.Converged, short.Evaluations)
                        "the end"
                    same resumed (Checkpoint.Read file)
                    Expect.equal
                        calls.Value
                        (resumed.Responses + 1L)
                        "solves in all, with the one that checks the model")
        }
        for name, method in methods |> List.take 2 do
            test $"{name} maximises at either level, in the caller's sign" {
                let expected = solveWith method 5000 (simple ())
                for upper, lower in [ -1.0, 1.0; 1.0, -1.0; -1.0, -1.0 ] do
                    let flipped =
                        BilevelProblem(
                            objective (fun x y _ -> upper * simpleUpper x y),
                            objective (fun x y _ -> lower * simpleLower x y),
                            [ 0.0 ],
                            [ 0.0 ],
                            MaximiseUpper = (upper < 0.0),
                            MaximiseLower = (lower < 0.0)
                        )
                        |> solveWith method 5000
                    Expect.equal
                        (flipped.X[0], flipped.UpperValue)
                        (expected.X[0], upper * expected.UpperValue)
                        "the answer"
                    Expect.sequenceEqual
                        (flipped.History |> Seq.map _.UpperValue)
                        (expected.History |> Seq.map (fun point -> upper * point.UpperValue))
                        "the history"
            }
        test "a target stops a run early, and only once ψ is truly there" {
            let smooth = Synthetic.Curved(6, 6, 30.0, 2)
            for ready in [ smooth; smooth.WithSeededNoise 0.3 ] do
                for share in [ 0.5; 0.1; 0.02 ] do
                    let target = ready.Minimum + share * (ready.Psi ready.Problem.StartX - ready.Minimum)
                    let result = Bilevel.Solve(ready.Problem, SolveOptions(Target = target, MaxEvaluations = 100_000L))
                    if ready = smooth || share > 0.1 then
                        Expect.equal result.StopReason StopReason.TargetReached $"{result}"
                    Expect.isLessThanOrEqual (ready.Psi result.X) target "ψ"
            // At the start f is 2 only because y is not yet the follower's answer.
            let tempting = problemOf simpleUpper simpleLower [ 0.0 ] [ 2.0 ]
            Expect.equal
                (Bilevel.Solve(tempting, SolveOptions(Target = 1.9))).StopReason
                StopReason.Converged
                "a target out of reach"
            near 0.71 2.0 (Bilevel.Solve(tempting, SolveOptions(Target = 3.0))).X[0]
            Expect.equal
                (Bilevel.Solve(alone copy, SolveOptions(Target = 7.0))).StopReason
                StopReason.TargetReached
                "with a solver"
        }
    ]

let private programs =
    testList "programs" [
        for fault, lines in
            [
                "solver", "follower = \"both\""
                "solver-tagged", "follower = \"solver\""
                "solver-alone-tagged", "follower = \"solver\""
                "solver-one-shot", "follower = \"solver\"\nmode = \"one-shot\""
            ] do
            test $"a program's solver: {fault}" {
                inFolder (fun folder ->
                    Tool.prepare folder fault lines
                    mentions "The answers are the same" (Tool.run folder [ "check"; "problem.toml" ]).Output
                    let finished =
                        Tool.run folder (Tool.solveArguments @ [ "--trace"; "trace"; "--max-responses"; "100" ])
                    Tool.isSolved finished
                    mentions
                        (sprintf "\"responses\":%d," ((Tool.field "responses" finished).GetInt32()))
                        (Array.last (Tool.lines folder "trace")))
            }
        test "a wrong length is quoted; a target and a maximum come from flags and the file" {
            inFolder (fun folder ->
                Tool.prepare folder "solver-short" "follower = \"solver\""
                let short = Tool.run folder Tool.solveArguments
                Tool.exits 1 short
                mentions "must answer with 2 numbers, but '0.5' has 1" short.Errors
                Tool.prepare folder "negated" "upper_sense = \"max\"\nlower_sense = \"max\""
                let finished = Tool.run folder (Tool.solveArguments @ [ "--target"; "-3" ])
                Tool.exits 0 finished
                Expect.equal ((Tool.field "stopReason" finished).GetString()) "targetReached" "the stop reason"
                near 0.25 -2.75 ((Tool.field "upperValue" finished).GetDouble()))
        }
        test "a cluster gives the local answer" {
            inFolder (fun folder ->
                let cluster = Cluster.Cluster(folder, "solver-logged", lines = "follower = \"both\"")
                use worker = cluster.Worker [ "--workers"; "2" ]
                use solver = cluster.Solver []
                cluster.EqualsLocal solver)
        }
    ]

let tests = testList "own solver" [ searches; forms; programs ]
