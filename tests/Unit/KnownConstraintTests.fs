/// Constraints that are known from x alone.
module Unit.KnownConstraintTests

open System
open Expecto
open Zbo
open Unit.Contracts

let private keeping (least: float, most: float) (quantity: float[] -> float) (problem: BilevelProblem) =
    problem.Keeping(Func<NamedValues, float>(fun x -> quantity (x.ToArray())), least, most)

let private atMost (most: float) = -infinity, most

/// ψ is the squared distance from (3, 3, 2), in part through the follower.
let private bowl =
    (fun (x: NamedValues) -> x["a"] + x["c"]),
    fun (x: NamedValues) y -> square (y - x["c"] - 3.0) + square (x["b"] - 3.0) + square (x["c"] - 2.0)

let private reals = [ for name in [ "a"; "b"; "c" ] -> Variable.Real(name, 0.1, 5.0) ]

/// Each has its variables, its limits on a quantity, and its answer.
let private cases = [
    "a sum", reals, atMost 5.0, Array.sum, [ 2.0; 2.0; 1.0 ]
    "a sum that does not bind", reals, atMost 9.0, Array.sum, [ 3.0; 3.0; 2.0 ]
    "an equality", reals, (11.0, 11.0), Array.sum, [ 4.0; 4.0; 3.0 ]
    "a sum and a bound", reals, atMost 1.7, Array.sum, [ 0.8; 0.8; 0.1 ]
    "a sum on log scales", reals |> List.map _.Logarithmic(), atMost 5.0, Array.sum, [ 2.0; 2.0; 1.0 ]
    "a circle", reals, atMost 8.0, (fun (x: float[]) -> square x[0] + square x[1]), [ 2.0; 2.0; 2.0 ]
    "a sum with an integer", Variable.Integer("a", 0.0, 5.0) :: reals.Tail, atMost 5.6, Array.sum, [ 2.0; 2.3; 1.3 ]
]

/// No solver is called at an x that breaks the limits, and the follower's cost is only probed there.
let private keeps (least: float, most: float) (quantity: float[] -> float) (log: Log) =
    let outside =
        log
        |> Seq.filter (fun (_, x, _) -> quantity x > most + 1e-9 || quantity x < least - 1e-9)
        |> List.ofSeq
    Expect.isEmpty (outside |> List.filter (fun (level, _, _) -> level = Level.Respond)) "a solve"
    for x, calls in List.groupBy (fun (_, x, _) -> x) outside do
        let answers = calls |> List.map (fun (_, _, y) -> y[0]) |> List.distinct
        Expect.isLessThanOrEqual answers.Length 5 $"the follower was solved at %A{x}"
    outside

let private switches (count: int) =
    declared [ for i in 1..count -> Variable.Integer($"s{i}", 0.0, 1.0) ]

let tests =
    testList "known constraints" [
        for name, variables, limits, quantity, answer in cases do
            for follower in followers do
                test $"{name} is kept with {follower}" {
                    let problem, log = stated follower calm bowl (keeping limits quantity (declared variables))
                    let result = solve (exact problem)
                    Expect.equal result.StopReason StopReason.Converged $"{result}"
                    nearAll 5e-3 answer result.X
                    let outside =
                        keeps limits quantity (Log(Seq.append log [ Level.Respond, Array.ofSeq result.X, [||] ]))
                    if follower = FollowerKind.Solver then
                        Expect.isEmpty outside "a call"
                }

        for follower in followers do
            test $"a sum is kept under noise, and by a global search, with {follower}" {
                let blank = keeping (atMost 5.0) Array.sum (declared reals)
                let noisy, log = stated follower (Statements.normal 0 >> (*) 0.1) bowl blank
                nearAll 0.1 [ 2.0; 2.0; 1.0 ] (solve noisy).X
                keeps (atMost 5.0) Array.sum log |> ignore
                let plain, calls = stated follower calm bowl (changed "YSet" (FeasibleSet.Box(-20.0, 20.0)) blank)
                nearAll 5e-3 [ 2.0; 2.0; 1.0 ] (solveWith (AutoMethod(Search = SearchKind.Global)) 20000 plain).X
                keeps (atMost 5.0) Array.sum calls |> ignore
            }

        test "a worst case keeps them" {
            let found =
                Core.ByName.model [ for name in [ "a"; "b" ] -> Core.Variable.real name (0.0, 5.0) ] [
                    Core.Variable.real "y" (-1.0, 1.0)
                ]
                |> Core.ByName.withWorstCase (fun x y _ -> square (x["a"] - 3.0 - y["y"]) + square (x["b"] - 3.0))
                |> Core.ByName.keeping (atMost 5.0) (fun x -> x["a"] + x["b"])
                |> Core.Model.solve
            nearAll 1e-3 [ 3.0; 2.0 ] found.X.Values
            Expect.isLessThanOrEqual (Array.sum found.X.Values) (5.0 + 1e-9) "the sum"
        }

        test "exactly three of ten switches are on in every call, and swaps find the best three" {
            let worth =
                (fun (x: NamedValues) -> x.ToArray() |> Array.mapi (fun i on -> on * sin (float (i * i))) |> Array.sum),
                fun _ y -> y
            let problem, log = stated FollowerKind.Solver calm worth (keeping (3.0, 3.0) Array.sum (switches 10))
            let result = solve problem
            Expect.isEmpty (keeps (3.0, 3.0) Array.sum log) "a call"
            Expect.equal result.StopReason StopReason.Converged $"{result}"
            near
                1e-12
                (List.init 10 (fun i -> sin (float (i * i))) |> List.sort |> List.take 3 |> List.sum)
                result.UpperValue
        }

        test "limits that nothing meets, and a given start that breaks them, are refused" {
            mentions "No x was found" (refusal (fun () -> keeping (2.5, 2.5) Array.sum (switches 4)))
            mentions
                "The start breaks"
                (refusal (fun () ->
                    keeping (atMost 1.0) Array.sum (declared [ Variable.Real("a", 0.0, 5.0).StartingAt 2.0 ])))
            mentions "breaks a known constraint" (refusal (fun () -> solve (keeping (1.0, 2.0) Array.sum (simple ()))))
        }

        testPropertyWithConfig
            seeded
            "the projection onto linear constraints is the nearest point that keeps them"
            (fun (seed: int) ->
                let draw part =
                    Core.Gaussian.direction 4 (Core.Key.child part (Core.Key.ofSeed seed))
                let cut: Core.Cut = {
                    Hull = Statements.cube 4 -1.0 1.0
                    Overshoots =
                        fun x -> [|
                            Core.Vec.dot (draw 0) x - 0.1
                            Core.Vec.dot (draw 1) x - 0.2
                            Core.Vec.dot (draw 2) x
                        |]
                    Sides = 2, 1
                    Anchor = Core.Vec.zeros 4
                }
                let point = Core.Vec.scale 2.0 (draw 3)
                let found, other = Core.Cut.project cut point, Core.Cut.project cut (draw 4)
                Expect.isTrue (Core.Cut.admits cut found) "it breaks them"
                Expect.isLessThan
                    (Core.Vec.dot (Core.Vec.subtract point found) (Core.Vec.subtract other found))
                    1e-6
                    "another point is nearer")
    ]
