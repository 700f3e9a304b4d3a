/// How a problem is stated must not change the truth.
module Unit.RestatingTests

open System
open Expecto
open FsCheck.FSharp
open Zbo
open Unit.Statements

type Shaking =
    | Still
    | Seeded
    | Fresh
    /// None near the start, as when nothing is ordered yet.
    | Late
    /// A breakdown in one scenario of five.
    | Rare

/// A curved problem whose ψ is 0 at its only minimum, with so many more leader's variables; and that ψ.
let private drawnWith (more: int) (seed: int) =
    let random = Random seed
    let n, m = more + random.Next(1, 4), random.Next(1, 4)
    let vector part size =
        Core.Gaussian.direction size (Core.Key.child part (Core.Key.ofSeed seed))
    let goal, pull, mixing =
        Core.Vec.scale 0.7 (vector 0 n), vector 1 m, Array.init m (fun j -> vector (2 + j) n)
    let bowl (t: float[]) =
        t |> Array.sumBy (fun entry -> 0.9 * log (cosh (min entry 200.0)) + 0.05 * entry * entry)
    let response (x: float[]) =
        mixing |> Array.map (fun row -> let t = Core.Vec.dot row x / sqrt (float n) in t + 0.3 * sin t)
    let upper (x: float[]) (y: float[]) =
        let off = Core.Vec.subtract y (response goal)
        bowl (Core.Vec.subtract x goal)
        + Core.Vec.dot off off / 2.0
        + Core.Vec.dot pull (Core.Vec.subtract y (response x))
    let start = goal |> Array.map (fun at -> at + (if random.Next 2 = 0 then 1.5 else -1.5))
    {
        Leader = fun x y _ -> upper x y
        Follower = fun x y _ -> exp (tanh x[0] / 2.0) * bowl (Core.Vec.subtract y (response x)) + sin x[0]
        Response = response
        Start = start, Array.zeroCreate m
        XBox = {
            Min = goal |> Array.map (fun at -> at - 2.0 - random.NextDouble())
            Max = goal |> Array.map (fun at -> at + 2.0 + random.NextDouble())
        }
        YBox = cube m -30.0 30.0
    },
    fun (x: float[]) -> upper x (response x)

let drawn = drawnWith 0

/// The problem with noise whose mean is 0. On any one scenario the minimum is elsewhere.
let shaken shaking (seed: int) (known: Known) =
    let fresh, start = Random seed, fst known.Start
    let fall = known.Leader start (known.Response start) 0
    let upper (noise: float[] -> int -> float) = {
        known with
            Leader = fun x y seed -> known.Leader x y seed + noise x seed
    }
    match shaking with
    | Still -> known
    | Seeded -> {
        upper (fun x seed -> 0.3 * normal 0 seed * x[0]) with
            Follower = fun x y seed -> known.Follower x y seed + 0.3 * normal 1 seed * y[0]
      }
    | Fresh -> {
        upper (fun _ _ -> 0.01 * normal 0 (fresh.Next())) with
            Follower = fun x y seed -> known.Follower x y seed + 0.01 * normal 0 (fresh.Next())
      }
    | Late -> upper (fun x seed -> 0.3 * fall * normal 0 seed * square (max 0.0 (abs (x[0] - start[0]) - 0.2)))
    | Rare ->
        upper (fun x seed ->
            fall
            * (x[0] - start[0])
            * ((if Core.Key.uniform (Core.Key.ofSeed seed) < 0.2 then 1.0 else 0.0) - 0.2))

let private shakings = [ Still; Seeded; Fresh; Late; Rare ]

/// The share of the start's gap that a run leaves, after a check that all it says is true.
let private truthfulGapWith (more: int) way shaking (seed: int) (budget: int) =
    let known, psi = drawnWith more seed
    let answered = solveAs way seed budget (shaken shaking seed known)
    let fall, result = psi (fst known.Start), answered.Result
    let gap, said = psi answered.X / fall, $"{way}, {shaking}, {seed}: {result}"
    Expect.isTrue (gap < 1e-2 || result.StopReason <> StopReason.Converged) $"converged at a gap of {gap}. {said}"
    Expect.contains [ StopReason.Converged; StopReason.Stalled; StopReason.EvaluationLimit ] result.StopReason said
    Expect.all
        result.Constraints
        (fun one -> not one.IsActive && one.Violation = 0.0 && one.Multiplier.GetValueOrDefault() = 0.0)
        said
    let findings = result.Checks |> Seq.map _.Finding |> List.ofSeq
    let passed = [
        for one in result.Checks do
            if one.Finding = CheckFinding.Passed then
                one.Name
    ]
    Expect.equal (result.Checks |> Seq.distinctBy _.Name |> Seq.length) findings.Length $"a check stands twice. {said}"
    if result.StopReason = StopReason.Converged then
        Expect.isFalse (List.contains CheckFinding.Refuted findings) said
        Expect.containsAll passed [ "leader-poll"; "predicted-gap"; "resolution" ] said
    elif result.StopReason = StopReason.Stalled then
        Expect.contains findings CheckFinding.Refuted $"no check says why it stalled. {said}"
    // A small budget pays for few seeds, and then the result says so.
    let isHedged = shaking = Rare && $"{result}".Contains "can miss rare noise"
    for margin in Option.toList answered.Margin |> List.filter (fun _ -> not isHedged) do
        Expect.isLessThan gap (1.05 + margin / fall) $"worse than the start, beyond its noise. {said}"
        Expect.isLessThanOrEqual
            (abs (answered.Value - psi answered.X))
            (2.0 * margin + 1e-3 * fall)
            $"a false interval. {said}"
    gap, answered

let private truthfulGap = truthfulGapWith 0

let tests =
    testList "restating" [
        testPropertyWithConfig
            { seeded with maxTest = 260 }
            "a result is right, or says that it is not"
            (Gen.zip3
                (Gen.elements allWays)
                (Gen.elements shakings)
                (Gen.zip (Gen.choose (1, 1_000_000)) (Gen.elements [ 300; 2000; 10_000 ]))
             |> Arb.fromGen
             |> Prop.forAll
             <| fun (way, shaking, (seed, budget)) -> truthfulGap way shaking seed budget |> ignore)
        testPropertyWithConfig
            { seeded with maxTest = 40 }
            "so is one with too many variables for its budget"
            (Gen.zip3
                (Gen.elements [ Plain; SlackLeader; SlackFollower; Globally; OtherUnits; Maximised ])
                (Gen.elements [ Seeded; Fresh ])
                (Gen.zip (Gen.choose (1, 1_000_000)) (Gen.elements [ 3000; 10_000 ]))
             |> Arb.fromGen
             |> Prop.forAll
             <| fun (way, shaking, (seed, budget)) ->
                 let gap, answered = truthfulGapWith 130 way shaking seed budget
                 Expect.equal answered.Result.Strategy "random directions" "the strategy"
                 Expect.isLessThan gap 1.0 $"{answered.Result}")
        for way in List.except [ FewCalls ] allWays do
            test $"stated as {way}, nearly all are solved under every noise, with an interval" {
                let runs = [
                    for index, shaking in List.indexed (shakings @ shakings) ->
                        truthfulGap way shaking (index + 1) 20_000
                ]
                let solved = runs |> List.filter (fun (gap, answered) -> gap < 1e-2 && answered.Margin.IsSome)
                Expect.isGreaterThanOrEqual solved.Length 9 $"%A{List.map fst runs}"
            }
        test "a constraint that never binds costs little" {
            for shaking in [ Still; Seeded; Fresh ] do
                let cost way =
                    List.average [
                        for seed in 1..5 -> log (float (snd (truthfulGap way shaking seed 20_000)).Result.Evaluations)
                    ]
                for way in [ SlackLeader; SlackFollower ] do
                    Expect.isLessThan (exp (cost way - cost Plain)) 1.6 $"{way}, {shaking}"
        }
    ]
