/// A follower that chooses among integers.
module Unit.FollowerIntegerTests

open System
open System.IO
open Expecto
open Zbo.Core

let private whole (letter: string) (count: int) (most: float) = [
    for i in 1..count -> Variable.integer $"{letter}{i}" (0.0, most)
]

let private onValues (cost: float[] -> float[] -> float) (x: Named) (y: Named) (_: int) = cost x.Values y.Values

let private stated (x: Variable list) (y: Variable list) upper lower =
    ByName.model x y |> ByName.withCosts (onValues upper) (onValues lower)

let private lattice (count: int) (most: float) =
    List.fold
        (fun sofar _ -> [
            for own in sofar do
                for value in 0.0 .. most -> Array.append own [| value |]
        ]) [ [||] ] [ 1..count ]

/// A random integer program at each level. Small whole coefficients give the follower many ties.
let private agreesWithEnumeration (isPessimistic: bool) (seed: int) =
    let row (part: int) (low: int) (high: int) (x: float[]) (y: float[]) =
        Array.append x y
        |> Array.mapi (fun i at ->
            at * float (low + Key.seed (Key.ofSeed seed |> Key.child part |> Key.child i) % (high - low + 1)))
        |> Array.sum
    let m, upper, lower = 2 + abs (seed % 3), row 0 -9 9, row 1 -2 1
    let limits = [ (fun x y -> row 2 0 3 x y - 7.0); (fun x y -> row 3 -3 2 x y + 1.0) ]
    let psi (x: float[]) =
        match lattice m 2.0 |> List.filter (fun y -> limits |> List.forall (fun limit -> limit x y <= 0.0)) with
        | [] -> infinity
        | feasible ->
            let least = feasible |> List.map (lower x) |> List.min
            feasible
            |> List.filter (fun y -> lower x y = least)
            |> List.map (upper x)
            |> (if isPessimistic then List.max else List.min)
    let found =
        stated (whole "x" 2 2.0) (whole "y" m 2.0) upper lower
        |> List.foldBack (Model.atMostZero Lower) limits
        |> (if isPessimistic then Model.pessimistic None else id)
        |> Model.solve
    match lattice 2 2.0 |> List.map psi |> List.min with
    | best when best = infinity -> Expect.equal found.Outcome.Stop Stop.Infeasible $"{found}"
    | best ->
        Expect.equal
            (found.Outcome.Stop, found.Outcome.UpperValue, psi found.Outcome.X)
            (Stop.Converged, best, best)
            $"{found}"

/// The follower takes the whole number nearest to x. The leader wants x low and y at 3, so its best x is the edge 2.5.
let private rounding (shake: int -> float) =
    ByName.model [ Variable.real "x" (0.0, 5.0) |> Variable.startingAt 3.2 ] (whole "y" 1 20.0)
    |> ByName.withCosts (fun x y _ -> x["x"] + 5.0 * square (y["y1"] - 3.0)) (fun x y seed ->
        square (y["y1"] - x["x"]) + shake seed)

let tests =
    testList "follower integers" [
        for name, isPessimistic in [ "optimistic", false; "pessimistic", true ] do
            testPropertyWithConfig
                { seeded with maxTest = 40 }
                $"the {name} answer is that of enumeration"
                (agreesWithEnumeration isPessimistic)

        test "the best x at a jump is approached from the good side, and the result says how near it is" {
            let result = Zbo.Runner.Solve(rounding (fun _ -> 0.0))
            Expect.equal result.Y[0] 3.0 $"{result}"
            near 1e-3 2.5 result.X[0]
            Expect.isTrue (2.499 < result.BeyondJump[0] && result.BeyondJump[0] < 2.5) $"{result}"
            Expect.notEqual result.StopReason Zbo.StopReason.Converged "an edge was confirmed"
            mentions "jump              within" $"{result}"
        }

        test "under noise in the follower's cost there is an answer, with no ψ and no word of convergence" {
            let found = Model.solve (rounding (Statements.normal 0))
            near 0.02 2.5 found.Outcome.X[0]
            Expect.isTrue (Double.IsNaN found.Outcome.UpperValue && not found.Outcome.Stop.IsConverged) $"{found}"
            Expect.isNone found.Outcome.Assessment.Margin $"{found}"
            near 0.02 2.5 found.Outcome.Assessment.UpperCost.Value
        }

        test "listed, whole and real variables mix, and get only values that they take" {
            let sent = ResizeArray<float[]>()
            // A plant is on or off, with one of three sizes, and runs at a rate.
            let lower (x: float[]) (y: float[]) =
                sent.Add y
                y[0] + y[1] / 4.0 + y[2] * y[2] / 2.0 - x[0] * y[2]
            let found =
                stated
                    [ Variable.real "price" (0.0, 6.0) |> Variable.startingAt 3.5 ]
                    [
                        Variable.integer "on" (0.0, 1.0)
                        Variable.listed "size" [ 1.5; 4.4; 9.0 ]
                        Variable.real "rate" (0.0, 9.0)
                    ]
                    (fun x y -> square (y[2] - 4.0) + square (x[0] - 4.2))
                    lower
                |> Model.atMostZero Lower (fun _ y -> y[2] - y[0] * y[1])
                |> Model.solve
            nearAll 1e-3 [ 4.1; 1.0; 4.4; 4.1 ] (Array.append found.Outcome.X found.Outcome.Y)
            Expect.equal (found.Outcome.Stop, found.Constraints.Length) (Stop.Converged, 1) $"{found}"
            Expect.all
                sent
                (fun y -> Double.IsInteger y[0] && List.contains y[1] [ 1.5; 4.4; 9.0 ])
                "a value that y does not take"
        }

        test "a lattice too large to list is searched by its models, and a deep well is found by the challenge" {
            let large =
                stated
                    [ Variable.integer "x" (0.0, 9.0) ]
                    (whole "y" 6 30.0)
                    (fun _ y -> square (Array.sum y - 42.0))
                    (fun x -> Array.mapi (fun j at -> cosh ((at - x[0] - float j + 0.6) / 5.0)) >> Array.sum)
                |> Model.solve
            nearAll 0.0 [ 5.0; 4.0; 5.0; 6.0; 7.0; 8.0; 9.0 ] (Array.append large.Outcome.X large.Outcome.Y)
            let well (x: float[]) (y: float[]) =
                if y = [| 17.0; 1.0 |] then -1.0 else square (y[0] - x[0]) + square (y[1] - 9.0)
            let found =
                stated [ Variable.real "x" (0.0, 9.0) ] (whole "y" 2 20.0) (fun x y -> square (x[0] - 2.0) + y[0]) well
                |> Model.solve
            nearAll 1e-3 [ 2.0; 17.0; 1.0 ] (Array.append found.Outcome.X found.Outcome.Y)
        }

        test "a worst case may be over integers" {
            let found =
                ByName.model [ Variable.real "x" (0.0, 9.0) |> Variable.startingAt 1.0 ] [
                    Variable.listed "y" [ 1.0; 2.0; 7.0 ]
                ]
                |> ByName.withWorstCase (fun x y _ -> square (x["x"] - y["y"]))
                |> Model.solve
            nearAll 1e-2 [ 4.0; 9.0 ] [ found.Outcome.X[0]; found.Outcome.UpperValue ]
        }

        test "workers and a resume change no bit, a short run keeps its budget, and a plan is valued" {
            inFolder (fun folder ->
                let problem, file = Zbo.Runner.Problem(rounding (fun _ -> 0.0)), Path.Combine(folder, "run.zbo")
                let run workers most checkpoint =
                    Zbo.Bilevel.Solve(
                        problem,
                        Zbo.SolveOptions(Workers = workers, MaxEvaluations = most, Checkpoint = checkpoint)
                    )
                for most in [ 1L; 3L; 9L; 60L ] do
                    Expect.isLessThanOrEqual (run 1 most null).Evaluations most "the budget"
                same (run 1 400L null) (run 3 400L file)
                same (run 1 400L null) (run 1 400L file)
                let plan = Zbo.Bilevel.Respond(problem, [ 4.4 ])
                Expect.equal
                    (plan.Y[0], plan.UpperValue, plan.StopReason)
                    (4.0, 9.4, Zbo.StopReason.Converged)
                    $"{plan}"
                mentions "no integers" (refusal (fun () -> solveWith penalty 100 problem)))
        }
    ]
