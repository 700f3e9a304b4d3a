namespace Zbo.Core

/// What the parameters that were left out are chosen from.
[<NoEquality; NoComparison>]
type Tuning = internal {
    /// The latest pilot at which the run had not gone astray.
    Pilot: Pilot
    /// How far ψ had fallen by then.
    PilotFall: float
    /// The share of the chosen steps in use, which is halved whenever the run goes astray.
    StepShare: float
    /// The evaluations that the run had at its start.
    FirstBudget: float
}

/// The rules by which the paper's parameters follow from a pilot. docs/paper.md gives their reasons.
[<RequireQualifiedAccess>]
module internal Tuning =
    /// The share of a Newton step along its stiffest direction that x takes.
    [<Literal>]
    let private OuterShare = 0.5

    /// The share that y takes of the step at which a Gaussian direction contracts the most.
    [<Literal>]
    let private InnerShare = 0.7

    /// The iterations that a budget must pay for. Loops and batches are cut to that.
    [<Literal>]
    let private FewestIterations = 100.0

    /// Where estimates stay noisy, steps fall as one over the root of the iterations beyond about this many.
    [<Literal>]
    let private Patience = 10.0

    /// The Hessian method's batch as a multiple of the penalty method's. Either allows a whole step from one part in so many.
    [<Literal>]
    let private BatchFactor = 3.0

    /// A parameter's value if it is given, and else the chosen one.
    let private givenOr (given: Parameters) (name: string) (chosen: float) : float =
        Parameter.number (fun _ -> chosen) name (Parameter.find given name)

    /// α, β, t and s. `batch` is the s that a whole step needs, and `price` the evaluations for each unit of t and s.
    let private loops
        (given: Parameters)
        (batch: float, price: float, isNoisy: bool)
        (tuning: Tuning)
        (k: int)
        : Parameters =
        let pilot, m = tuning.Pilot, float tuning.Pilot.Problem.StartY.Length
        let inner = 4.0 * (m + 1.0)
        let cut = min 1.0 (tuning.FirstBudget / FewestIterations / price / (inner + batch))
        let t, s =
            givenOr given "InnerIterations" (ceil (cut * inner)), givenOr given "BatchSize" (ceil (cut * batch))
        let share = min 1.0 (BatchFactor * min (s / batch) (t / inner))
        let decay (isDecaying: bool) =
            if isDecaying then
                tuning.StepShare / sqrt (1.0 + float k / Patience)
            else
                tuning.StepShare
        [
            "OuterStep", decay isNoisy * OuterShare * share / pilot.HyperSmoothness
            "InnerStep", decay pilot.IsRandom * InnerShare / (pilot.LowerTrace + 2.0 * pilot.LowerSmoothness)
            "InnerIterations", t
            "BatchSize", s
        ]

    let private penaltyBatch (pilot: Pilot) : float =
        2.0 * (float pilot.Problem.StartX.Length + 4.0)

    /// Algorithm 3's parameters at the kth iteration.
    let penalty (given: Parameters) (tuning: Tuning) (k: int) : Parameters =
        let pilot = tuning.Pilot
        let radius (block: Block) =
            max (pilot.Radius Upper block) (pilot.Radius Lower block)
        let meanCurvature = pilot.LowerTrace / float pilot.Problem.StartY.Length
        // The two followers end about a radius apart, which is as near as noise lets them be told apart.
        let lambda = pilot.UpperChange * max (4.0 / pilot.LowerConvexity) (1.0 / (meanCurvature * radius InY))
        loops given (penaltyBatch pilot, 6.0, pilot.IsRandom) tuning k
        @ [ "Penalty", (if lambda > 0.0 then lambda else 1.0); "RadiusX", radius InX; "RadiusY", radius InY ]

    /// Algorithm 2's. Its estimates are noisy even where the costs are not.
    let hessian (given: Parameters) (tuning: Tuning) (k: int) : Parameters =
        let pilot, m = tuning.Pilot, float tuning.Pilot.Problem.StartY.Length
        let shared = loops given (BatchFactor * penaltyBatch pilot, 10.0, true) tuning k
        let inY = givenOr given "LowerRadiusY" (pilot.Radius Lower InY)
        // The cross estimate varies least when the probe bends g as much in x as in y.
        let balanced = inY * sqrt (pilot.LowerTrace / pilot.LowerTraceInX)
        shared
        @ [
            "InverseStep", Parameter.find shared "InnerStep" / (4.0 * (m + 4.0))
            "InverseIterations", 4.0 * Parameter.find shared "InnerIterations"
            "UpperRadiusX", pilot.Radius Upper InX
            "UpperRadiusY", pilot.Radius Upper InY
            "LowerRadiusX", min balanced (max (pilot.Radius Lower InX) (sqrt (pilot.Radius Lower InX)))
            "LowerRadiusY", inY
        ]

    /// The longest step of x, in its units, which is half of the whole way by the model of ψ.
    let longestStep (tuning: Tuning) : float =
        tuning.StepShare
        * sqrt ((tuning.PilotFall + tuning.Pilot.PredictedGap) / (2.0 * tuning.Pilot.HyperSmoothness))

    /// The problem with a scale of 1 for each block in whose own units a step or a radius is given.
    let inUnits (given: Parameters) (problem: Problem) : Problem =
        let kept (words: string list) (scale: float[] option) (start: float[]) =
            let isGiven (name: string, value: float) =
                value > 0.0
                && words |> List.exists (fun word -> name.Contains(word, System.StringComparison.Ordinal))
            scale
            |> Option.orElse (if List.exists isGiven given then Some(Array.create start.Length 1.0) else None)
        {
            problem with
                XScale = kept [ "OuterStep"; "RadiusX" ] problem.XScale problem.StartX
                YScale = kept [ "InnerStep"; "InverseStep"; "RadiusY" ] problem.YScale problem.StartY
        }

    let start (budget: int64) (pilot: Pilot) : Tuning = {
        Pilot = pilot
        PilotFall = 0.0
        StepShare = 1.0
        FirstBudget = float budget
    }

    /// The tuning with a later pilot, or None if ψ has risen by half of its fall since the last. A pilot that has
    /// solved the follower does not give way to one that has not.
    let update (pilot: Pilot) (tuning: Tuning) : Tuning option =
        let count = min pilot.Values.Length tuning.Pilot.Values.Length
        let rises = Sample.finite (Vec.subtract pilot.Values[.. count - 1] tuning.Pilot.Values[.. count - 1])
        if rises.Length = 0 then
            Some(if tuning.Pilot.Values.Length = 0 then { tuning with Pilot = pilot } else tuning)
        elif Array.average rises > tuning.PilotFall / 2.0 + 2.0 * Sample.standardError rises then
            None
        else
            Some {
                tuning with
                    Pilot = pilot
                    PilotFall = max 0.0 (tuning.PilotFall - Array.average rises)
            }

    /// The given step that is furthest above its chosen value, if one is more than twice that, in a sentence.
    let blame (given: Parameters) (chosen: Parameters) : string option =
        [
            for name, value in given do
                if name.EndsWith "Step" && value > 2.0 * givenOr chosen name infinity then
                    name, value, givenOr chosen name infinity
        ]
        |> List.sortBy (fun (_, value, fit) -> fit / value)
        |> List.tryHead
        |> Option.map (fun (name, value, fit) ->
            $"Lower {name} from {Digits.show 2 0.0 value} to about {Digits.show 2 0.0 fit}, or leave it out.")

    /// What a result lists of the measurement. Of many units it has the first.
    let listed (tuning: Tuning) : Parameters = [
        "HyperSmoothness", tuning.Pilot.HyperSmoothness
        "LowerSmoothness", tuning.Pilot.LowerSmoothness
        "LowerConvexity", tuning.Pilot.LowerConvexity
        "LongestStep", longestStep tuning
        for name, units in
            [ "XScale", Problem.xUnits tuning.Pilot.Problem; "YScale", Problem.yUnits tuning.Pilot.Problem ] do
            for i, unit in units |> Array.truncate Layout.MostVariables |> Array.indexed do
                $"{name}[{i}]", unit
    ]
