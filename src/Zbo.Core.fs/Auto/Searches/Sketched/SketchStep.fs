namespace Zbo.Core

open Zbo.Core.SketchedConstants

/// The running mean squares of the hypergradient's direct and implicit terms, and their mean product.
type internal Terms = { Direct: float; Implicit: float; Product: float }

/// The iterate of the sketched search, and what sets its steps.
type internal SketchStep = {
    Scales: Scales
    Now: Iterate
    /// Where to go back to if the black box fails here.
    Last: Iterate
    OfLeader: Pace
    OfAnswer: Pace
    OfAdjoint: Pace
    /// The follower's mean curvature over a length, which sizes w's first step length.
    Curvature: float
    Terms: Terms
}

/// One step of y, w and x on one fresh scenario. All of its evaluations are one batch.
[<RequireQualifiedAccess>]
module internal SketchStep =
    /// The evaluations that a direction takes: one of f, and one of g at each end of the difference.
    let perDirection (scales: Scales) : float * float =
        let each (level: Level) =
            if Scales.isSmooth level scales then 1.0 else 2.0
        each Upper, 2.0 * each Lower

    /// The hypergradient's two terms along the chosen directions of each, at an iterate with room for the probes.
    let terms
        (scales: Scales)
        (sketch: Sketch)
        (seed: int)
        (ofDirect: int[], ofImplicit: int[])
        (at: Iterate)
        : Ask<(Gradient * Gradient) option> =
        let x = Sketch.inward scales sketch 1.0 at.Leader
        let ends =
            Gradient.difference scales 1.0 at.Answer at.Adjoint
            |> Array.map (fun (weight, y) -> -weight, (x, y))
        Attempt.both
            (Sketch.slopes scales sketch (Upper, seed) [| 1.0, (x, at.Answer) |] ofDirect)
            (Sketch.slopes scales sketch (Lower, seed) ends ofImplicit)

    /// Each term is measured on one run in so many, which gives the least variance for the cost. Terms that cancel
    /// are both measured on all, since their errors cancel too.
    let private thinning (state: SketchStep) : int * int =
        let own, (ofDirect, ofImplicit) = state.Terms, perDirection state.Scales
        let every (square: float) (other: float) (cost: float) =
            match other + 2.0 * own.Product with
            | rest when rest > 0.0 && state.OfLeader.Count > BeforeThinning ->
                int (System.Math.Clamp(round (sqrt (rest * cost / square)), 1.0, Thinnest))
            | _ -> 1
        match every own.Direct own.Implicit (ofDirect / ofImplicit) with
        | 1 -> 1, every own.Implicit own.Direct (ofImplicit / ofDirect)
        | thinned -> thinned, 1

    /// The step of x within some evaluations, and the state with what it has learnt.
    let private lead (context: Context) (allowed: float) (heat: float) (state: SketchStep) : Ask<SketchStep option> =
        let scales, x, basis = state.Scales, state.Now.Leader, Pace.basis state.OfLeader
        let (ofDirect, ofImplicit), (everyDirect, everyImplicit) = perDirection scales, thinning state
        let runs =
            (allowed - (ofDirect + ofImplicit) * float (basis.Length + 1))
            / (ofDirect / float everyDirect + ofImplicit / float everyImplicit)
        let sketch = Sketch.draw InX scales.Bounds.OfX (int runs) basis (Key.child 1 context.Key)
        let offset = Key.seed (Key.child 2 context.Key) % (everyDirect * everyImplicit)
        let isChosen (every: int) (k: int) =
            k >= sketch.Runs || (k + offset) % every = 0
        let chosen (every: int) =
            Array.filter (isChosen every) (Sketch.all sketch)
        // The usual gradient comes off a term that is measured on every run.
        let unusual (isWhole: bool) (found: Gradient) =
            if isWhole then Sketch.less sketch state.OfLeader.Usual found.Slopes else found.Slopes
        let weighed (every: int) (slopes: float[]) =
            Sketch.remainder sketch basis.Length slopes
            |> Array.mapi (fun k slope -> if isChosen every k then float every * slope else 0.0)
        let stepped (ofF: Gradient, ofG: Gradient) =
            let direct, implicit = unusual (everyDirect = 1) ofF, unusual (everyDirect > 1) ofG
            let a, b = weighed everyDirect direct, weighed everyImplicit implicit
            let departure =
                Sketch.gradient sketch (Vec.add direct[sketch.Runs ..] implicit[sketch.Runs ..]) (Vec.add a b)
            let whole, informed = Pace.whole sketch departure state.OfLeader
            let gradient =
                Region.box context.Task.XRegion |> Option.fold (fun all box -> Subproblem.unblocked box x all) whole
            let pace, stepLengths = Pace.take gradient informed
            let mean (old: float) (now: float) = old + Recency * (now - old)
            let moved = Vec.addWeighted x (heat * stepLengths * pace.StepLength) scales.XLengths gradient
            {
                state with
                    Now = { state.Now with Leader = Region.project context.Task.XRegion moved }
                    OfLeader = pace
                    Terms = {
                        Direct = mean state.Terms.Direct (Vec.dot a a / float everyDirect)
                        Implicit = mean state.Terms.Implicit (Vec.dot b b / float everyImplicit)
                        Product = mean state.Terms.Product (Vec.dot a b)
                    }
            }
        terms scales sketch (Key.seed context.Key) (chosen everyDirect, chosen everyImplicit) state.Now
        |> Attempt.map stepped

    /// The steps of y on g, and of w on ½wᵀHw − wᵀ∇_y f. The gradients of g at the difference's ends serve both. Gives
    /// the two gradients too.
    let private follow
        (context: Context)
        (runs: int)
        (heat: float)
        (state: SketchStep)
        : Ask<(SketchStep * float[] * float[]) option> =
        let scales, at, seed = state.Scales, state.Now, Key.seed context.Key
        let box, lengths = scales.Bounds.OfY, scales.YLengths
        let ofAnswer, ofAdjoint = Pace.heading state.OfAnswer, Pace.heading state.OfAdjoint
        let sketch = Sketch.draw InY box runs (Array.append ofAnswer ofAdjoint) (Key.child 0 context.Key)
        let y = Sketch.inward scales sketch 2.0 at.Answer
        let ends =
            let difference = Gradient.difference scales 1.0 y at.Adjoint in
            if difference.Length = 0 then [| 0.0, y |] else difference
        let slopes (level: Level) (point: float[]) =
            Sketch.slopes scales sketch (level, seed) [| 1.0, (at.Leader, point) |] (Sketch.all sketch)
            |> Attempt.map _.Slopes
        // `free` takes out of a gradient what bounds hold, and `keep` brings a point back to them.
        let step
            (along: int[], measured: float[])
            (free: float[] -> float[], keep: float[] -> float[])
            (point: float[])
            (before: Pace)
            =
            let departure = Sketch.gradient sketch [||] (Sketch.less sketch before.Usual measured)
            let whole, informed = Pace.whole sketch departure before
            let gradient = free whole
            let pace, stepLengths =
                along |> Array.fold (fun pace k -> Pace.adapt measured[k] pace) informed |> Pace.take gradient
            let next = keep (Vec.addWeighted point (stepLengths * pace.StepLength) lengths gradient)
            next,
            (if next = point then
                 pace
             else
                 Pace.walked (Vec.divide (Vec.subtract next point) lengths) pace),
            gradient
        attempt {
            let! pull = slopes Upper y
            and! atEnds = Attempt.all (ends |> Array.map (snd >> slopes Lower))
            let bent = Dense.combine pull.Length atEnds (Array.map fst ends)
            let pathOfY, pathOfW = Array.splitAt ofAnswer.Length (Sketch.all sketch).[sketch.Runs ..]
            let inBox = Subproblem.unblocked box at.Answer, Box.clamp box
            let answer, answerPace, residual = step (pathOfY, Sample.mean atEnds) inBox at.Answer state.OfAnswer
            let onFree = Dense.masked (Box.inside box answer)
            let first = FirstStepLength * Vec.norm pull / state.Curvature
            let sized =
                if state.OfAdjoint.StepLength > 0.0 then
                    state.OfAdjoint
                else
                    { state.OfAdjoint with StepLength = first }
            let adjoint, adjointPace, mismatch =
                step (pathOfW, Vec.subtract bent pull) (onFree, onFree) at.Adjoint sized
            let now = { at with Answer = answer; Adjoint = Vec.scale (1.0 - heat * Damping) adjoint }
            return { state with Now = now; OfAnswer = answerPace; OfAdjoint = adjointPace }, residual, mismatch
        }

    /// A step with so many runs in y, and evaluations for x, which waits if it has none. `heat` falls from 1 to 0 as the
    /// run ends. None if evaluations fail.
    let take
        (context: Context)
        (runs: int, forLeader: float)
        (heat: float)
        (state: SketchStep)
        : Ask<(SketchStep * Epoch) option> =
        Attempt.both
            (follow context runs heat state)
            (if forLeader > 0.0 then lead context forLeader heat state else Done(Some state))
        |> Attempt.map (fun ((followed, residual, mismatch), led) ->
            let now = { followed.Now with Leader = led.Now.Leader }
            { followed with Now = now; Last = state.Now; OfLeader = led.OfLeader; Terms = led.Terms },
            Epoch.ofStep now [||] residual mismatch)
