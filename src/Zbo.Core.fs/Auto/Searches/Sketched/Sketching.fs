namespace Zbo.Core

open System
open Zbo.Core.SketchedConstants

/// The search in which nothing is measured for each variable. Its answer is the latest epoch's mean that was not refuted.
[<NoEquality; NoComparison>]
type internal Sketching = {
    Steps: SketchStep
    /// The answer at the start, with y and w as far as they had come when x began to move; and the latest.
    First: Iterate
    Best: Confirmed
    /// What the correction leaves of y's error in ψ there, if y and w keep up with x.
    Bias: float option
    /// How far x may wander in the whole run; and the answer, and the evaluations, at which that was last measured.
    Displacement: float
    Measured: (Iterate * float) option
    Clock: int
}

/// How a budget is cut into steps.
type internal Allotment = {
    Total: float
    PerStep: float
    /// The runs of y's sketch, and the evaluations that a step has for y and for x.
    Runs: int
    ForFollower: float
    ForLeader: float
}

/// Starting the sketched search, and sharing out its budget.
[<RequireQualifiedAccess>]
module internal Sketching =
    /// The levels share a step by the roots of their sizes, which gives their two sketches the least variance together.
    let allot (context: Context) (scales: Scales) : Allotment =
        let n, m, total =
            float scales.XLengths.Length, float scales.YLengths.Length, context.Spent + context.Left
        let each = SketchStep.perDirection scales ||> (+)
        let perStep = max (total / MostSteps) (Math.Clamp(total / FewestSteps, LeastStep, FullStep))
        let share = Math.Clamp(sqrt m / (sqrt m + sqrt n), LeastShare, 1.0 - LeastShare)
        let runs = Math.Clamp(floor (max (share * perStep / each) (perStep / each - n - BesideRuns)), 1.0, m)
        let forFollower = each * (runs + BesideRuns)
        let forLeader =
            Math.Clamp(perStep - forFollower, 2.0 * each, each * (n + 1.0 + float StrongestDirections))
        {
            Total = total
            PerStep = forFollower + forLeader
            Runs = int runs
            ForFollower = forFollower
            ForLeader = forLeader
        }

    /// x's full step length. Random steps of this length would add up to the displacement.
    let stepLength (allotment: Allotment) (state: Sketching) : float =
        let scales = state.Steps.Scales
        let runs = allotment.ForLeader / (SketchStep.perDirection scales ||> (+))
        let drift = sqrt (min 1.0 (runs / float scales.XLengths.Length))
        let followed = float allotment.Runs / float scales.YLengths.Length / Following / drift
        state.Displacement * min (sqrt (allotment.PerStep / allotment.Total)) followed

    /// The share of that step length that x takes with so many evaluations left.
    let heat (allotment: Allotment) (left: float) : float =
        Math.Clamp(left / allotment.Total / Cooling, 0.0, 1.0)

    /// The follower's mean curvature along a direction that is in lengths and 1 long; and how much of that noise could fake.
    let curvature (key: Key) (scales: Scales) (at: Iterate) (unit: float[]) : Ask<(float * float) option> =
        let box, direction = scales.Bounds.OfY, Vec.multiply unit scales.YLengths
        let axis = Scales.axisAlong 1.0 at.Answer 0 direction scales
        // Bounds that lie both ways would leave the direction no room.
        let y =
            at.Answer
            |> Array.mapi (fun j entry ->
                let room = min (axis.Radius * abs direction[j]) ((box.Max[j] - box.Min[j]) / 2.0)
                min (box.Max[j] - room) (max (box.Min[j] + room) entry))
        let surface = Surface.ofDirections box (Key.seeds CurvatureScenarios key) at.Leader y [| direction |]
        Differences.profile surface None true [| { axis with Below = axis.Radius; Above = axis.Radius } |]
        |> Attempt.map (fun found ->
            let noise =
                Scales.noise Lower found.Centre scales * Parabola.secondDifferenceNoise
                / sqrt (float CurvatureScenarios)
            found.Parabolas[0].Curvature, Sample.significant * noise / axis.Radius ** 2.0)

    /// No measurement will correct a single length, so a start that shows units is taken at its word.
    let private lengthsOf (given: float[] option) (start: float[]) (box: Box) : float[] =
        let own = Scales.suggested start box
        let sorted = Array.sort own
        let tenth (k: int) = sorted[k * (sorted.Length - 1) / 10]
        if given.IsNone && (tenth 9 > UnitsAbove * tenth 5 || tenth 5 > UnitsBelow * tenth 1) then
            own
        else
            Scales.hints given start box

    /// A projection is Euclidean, so all of x has one length there; and a ball or a simplex is far smaller than its box.
    let private within (region: Region) (lengths: float[]) : float[] =
        let all (most: float) =
            Array.create lengths.Length (min most (Sample.medianOr 1.0 lengths))
        match region with
        | Everywhere
        | Within _ -> lengths
        | Ball(_, radius) -> all (radius / sqrt (float lengths.Length))
        | Simplex total -> all (total / float lengths.Length)
        | Projection _
        | CutBox _ -> all infinity

    let private from (context: Context) (upper: float) (scales: Scales) : Ask<Sketching> =
        let problem = context.Task
        let n, m = problem.StartX.Length, problem.StartY.Length
        let at = { Leader = problem.StartX; Answer = problem.StartY; Adjoint = Vec.zeros m }
        let isLearnable =
            context.Left / (SketchStep.perDirection scales ||> (+)) > ToLearn * float n
            && n > 10 * StrongestDirections
        let steps = let allotment = allot context scales in allotment.Total / allotment.PerStep
        let pace (stepLength: float) =
            Pace.start stepLength steps m 0 context.Key
        let started (measured: (float * float) option) = {
            Steps = {
                Scales = scales
                Now = at
                Last = at
                OfLeader =
                    Pace.start 0.0 steps n (if isLearnable then StrongestDirections else 0) (Key.child 0 context.Key)
                OfAnswer = pace (max FirstStepLength (1.0 / sqrt steps) * sqrt (float m))
                OfAdjoint = pace 0.0
                // A cost that shows no curvature is taken to change by its own size over all the lengths.
                Curvature =
                    measured
                    |> Option.map (fun (own, noiseBound) -> max (abs own) noiseBound)
                    |> Option.filter (fun own -> own > 0.0)
                    |> Option.defaultValue ((abs scales.LowerScale.Noise.Magnitude + 1.0) / float m)
                Terms = { Direct = 0.0; Implicit = 0.0; Product = 0.0 }
            }
            First = at
            Best = { Point = at; Values = Values.one upper }
            Bias = None
            Displacement = FirstDisplacement * sqrt (float n)
            Measured = None
            Clock = 0
        }
        Vec.scale (1.0 / sqrt (float m)) (Sample.signs m (Key.child 1 context.Key))
        |> curvature (Key.child 2 context.Key) scales at
        |> Ask.map started

    let start (context: Context) (first: FirstReplies) (bounds: Bounds) : Ask<Sketching> =
        let problem = context.Task
        let scaled = {
            problem with
                XScale = Some(within problem.XRegion (lengthsOf problem.XScale problem.StartX bounds.OfX))
                YScale = Some(lengthsOf problem.YScale problem.StartY bounds.OfY)
        }
        Survey.overall (Context.part 3 context) (problem.StartX, problem.StartY) (Scales.guess scaled first)
        |> Ask.bind (from context first.Replies[0].[0])
