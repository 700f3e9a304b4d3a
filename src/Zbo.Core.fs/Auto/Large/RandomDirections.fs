namespace Zbo.Core

/// How one block steps. The natural step would be best if the estimated gradient held no noise.
type internal Pace = {
    /// Decaying sums of the number of batches, and of the curvature along each estimate over its squared slope.
    Batches: float
    Bending: float
    /// The share of the natural step in use.
    Throttle: float
    /// The least that the throttle decays to between reviews.
    Idle: float
    /// The latest batch's own curvature over its squared slope.
    Latest: float
}

/// The state of the search along random directions.
type internal RandomDirections = {
    Gauge: Frame
    Radii: Reach
    Spreads: Map<Section, Spread>
    /// The evaluations that the search was planned for.
    Planned: float
    Lead: float[]
    Follow: float[]
    Dual: float[]
    InnerPace: Pace
    OuterPace: Pace
    /// Falls when ψ rises, and recovers when it falls.
    Caution: float
    Passes: int
    /// ψ's samples at the last review, and the evaluations since.
    Reviewed: float[]
    SinceReview: float
    Path: Iterates
    /// The sum of the hypergradient estimates and their number, while x is held still.
    Collected: float[] * int
    IsLost: bool
}

/// Auto when the budget cannot pay for whole gradients: mini-batches of Gaussian directions for y, the adjoint and x.
/// Each step comes from the curvature along it, cut to the share of the estimate that is signal.
[<RequireQualifiedAccess>]
module internal RandomDirections =
    /// x stays put for this many passes, until y and the adjoint have caught up.
    [<Literal>]
    let private WarmUp = 8

    let start (frame: Frame) (reach: Reach) (budget: float) (answer: Answer) : RandomDirections =
        let rest = { Batches = 0.0; Bending = 0.0; Throttle = 0.0; Idle = 0.0; Latest = 0.0 }
        {
            Gauge = frame
            Radii = reach
            Spreads =
                Map [
                    for section in List.allPairs [ Upper; Lower ] [ InX; InY ] ->
                        section, Sketch.spread frame reach section
                ]
            Planned = budget
            Lead = answer.X
            Follow = answer.Y
            Dual = Vec.zeros answer.Y.Length
            InnerPace = rest
            OuterPace = rest
            Caution = 1.0
            Passes = 0
            Reviewed = [||]
            SinceReview = 0.0
            Path = Iterates.start answer
            Collected = [||], 0
            IsLost = false
        }

    /// Takes in a batch over `size` variables. The throttle decays as one over the sweeps, as signal turns to noise.
    let private learn (size: int) (rises: float[]) (bending: float) (pace: Pace) : Pace =
        let ratio = abs bending / Probes.meanOfFinite (Vec.multiply rises rises)
        let throttle = max pace.Idle (pace.Throttle / (1.0 + pace.Throttle * float rises.Length / float size))
        if ratio < infinity then
            {
                pace with
                    Batches = 0.95 * pace.Batches + 1.0
                    Bending = 0.95 * pace.Bending + ratio
                    Throttle = throttle
                    Latest = ratio
            }
        else
            pace

    /// A stiff direction shows in the latest batch before it shows in the mean.
    let private stepOf (pace: Pace) : float =
        if pace.Bending > 0.0 then
            pace.Throttle / max (pace.Bending / pace.Batches) (0.7 * pace.Latest)
        else
            0.0

    let private innerBatch (state: RandomDirections) : int =
        System.Math.Clamp(state.Follow.Length / 2, 2, 16)

    let private outerBatch (state: RandomDirections) : int =
        System.Math.Clamp(int (state.Planned / 2000.0), 8, max 8 (min 256 (state.Lead.Length / 4)))

    /// The inner steps in a pass, for half as many directions as the outer step has.
    let private innerSteps (state: RandomDirections) : int =
        max 1 (outerBatch state / 2 / innerBatch state)

    let private inLengths (lengths: float[]) (gradient: float[]) : float[] =
        Vec.multiply lengths (Vec.multiply lengths gradient)

    let private sketch
        (state: RandomDirections)
        (block: Block)
        (sum: Combination)
        (count: int, scenario: int)
        (key: Key)
        : Ask<Sketched> =
        Sketch.gradient
            state.Gauge
            state.Radii
            (block, state.Spreads[sum.Summed, block])
            state.Lead
            sum
            (count, scenario)
            key

    /// The Lagrangian's gradient in a block. Its two parts share their directions, so that they can cancel.
    let private lagrangian (state: RandomDirections) (block: Block) (sampling: int * int) (key: Key) : Ask<Sketched> =
        let coupling = Sketch.across state.Gauge state.Radii state.Follow state.Dual
        Ask.both
            (sketch state block (Sketch.plain Upper state.Follow) sampling key)
            (sketch state block coupling sampling key)
        |> Ask.map (fun (f, g) -> { f with Slope = Vec.subtract f.Slope g.Slope; Rises = Vec.subtract f.Rises g.Rises })

    /// One step of y on g, and one of the adjoint on ½wᵀHw − wᵀ∇_y f. Both problems have the Hessian H.
    let private innerStep (key: Key) (state: RandomDirections) : Ask<RandomDirections> =
        let frame, y, follower = state.Gauge, state.Follow, Sketch.plain Lower state.Follow
        ask {
            let! slope = sketch state InY follower (innerBatch state, 0) (Key.child 0 key)
            and! residual = lagrangian state InY (innerBatch state, 0) (Key.child 1 key)
            let direction = inLengths frame.YLength slope.Slope
            let! bending = Sketch.bend frame state.Radii InY state.Lead follower direction (Key.child 2 key)
            let pace = learn y.Length slope.Rises bending state.InnerPace
            let step =
                min (stepOf pace) ((1.0 + Frame.extent frame.YLength y) / Frame.extent frame.YLength direction)
            let next = Box.advance frame.YBounds y (Vec.scale -step direction)
            let dual = Vec.addScaled state.Dual (0.6 * stepOf pace) (inLengths frame.YLength residual.Slope)
            let isHeld (j: int) =
                next[j] <= frame.YBounds.Min[j] || next[j] >= frame.YBounds.Max[j]
            return {
                state with
                    Follow = next
                    Dual = dual |> Array.mapi (fun j w -> if isHeld j then 0.0 else w)
                    InnerPace = pace
            }
        }

    /// ψ's second derivative along a direction in x: the Lagrangian's at a fixed y, and f's along y's response.
    let private outerBend (direction: float[]) (key: Key) (state: RandomDirections) : Ask<float> =
        let frame, x, y = state.Gauge, state.Lead, state.Follow
        let t =
            Reach.share frame state.Radii (Lower, InX) Frame.SecondPower / Frame.extent frame.XLength direction
        let slopeAt (at: float[]) =
            sketch { state with Lead = at } InY (Sketch.plain Lower y) (innerBatch state, 0) (Key.child 0 key)
        ask {
            let! direct = Sketch.bend frame state.Radii InX x (Sketch.plain Upper y) direction (Key.child 1 key)
            and! indirect =
                Sketch.bend
                    frame
                    state.Radii
                    InX
                    x
                    (Sketch.across frame state.Radii y state.Dual)
                    direction
                    (Key.child 2 key)
            and! here = slopeAt x
            and! there = slopeAt (Box.advance frame.XBounds x (Vec.scale t direction))
            // A few inner steps stand in for H⁻¹: y can only push back on x as fast as it moves.
            let response =
                Vec.scale
                    (2.0 * stepOf state.InnerPace / t)
                    (inLengths frame.YLength (Vec.subtract there.Slope here.Slope))
            let! followed = Sketch.bend frame state.Radii InY x (Sketch.plain Upper y) response (Key.child 3 key)
            return abs (direct - indirect) + abs followed
        }

    let private outerStep
        (problem: Problem)
        (isMoving: bool)
        (key: Key)
        (state: RandomDirections)
        : Ask<RandomDirections> =
        let frame, x = state.Gauge, state.Lead
        ask {
            let! gradient = lagrangian state InX (outerBatch state, 0) (Key.child 0 key)
            let direction = inLengths frame.XLength gradient.Slope
            let! bending =
                if isMoving && Vec.largest direction > 0.0 then
                    outerBend direction (Key.child 1 key) state
                else
                    Done nan
            let pace = learn x.Length gradient.Rises bending state.OuterPace
            let step =
                if isMoving then
                    state.Caution * min (stepOf pace) (0.5 / Frame.extent frame.XLength direction)
                else
                    0.0
            let next = if step > 0.0 then Frame.moveX problem frame x (Vec.scale -step direction) else x
            let value =
                if System.Double.IsFinite gradient.Level then
                    gradient.Level
                else
                    state.Path.Recent.Pooled.UpperValue
            let answer = { X = next; Y = state.Follow; UpperValue = value; Stationarity = None }
            // Averaging pays once noise holds the search back, and only lags before that.
            let output =
                if pace.Throttle < 0.3 && Frame.needsAveraging frame then
                    Output.TailAverage
                else
                    Output.Last
            let path = if output.IsLast then Iterates.start answer else state.Path
            let collected =
                match state.Collected with
                | _ when isMoving -> state.Collected
                | _, 0 -> gradient.Slope, 1
                | sum, count -> Vec.add sum gradient.Slope, count + 1
            return {
                state with
                    Lead = next
                    OuterPace = pace
                    Path = Iterates.add output key 1.0 x answer path
                    Collected = collected
            }
        }

    /// Sets both throttles from the signal in the slopes, and the caution from how ψ has changed on fixed scenarios.
    let private review (key: Key) (state: RandomDirections) : Ask<RandomDirections> =
        let frame, n, m = state.Gauge, float state.Lead.Length, float state.Follow.Length
        let isNoisy = not (Sampling.isRepeatable frame Upper && Sampling.isRepeatable frame Lower)
        let count = if isNoisy then int (System.Math.Clamp(state.Planned / 6000.0, 8.0, 200.0)) else 1
        let signal (measure: int * int -> Ask<Sketched>) =
            if isNoisy then
                Ask.both (measure (count, 0)) (measure (count, 1))
                |> Ask.map (fun (a, b) -> Sketch.signalShare a.Rises b.Rises)
            else
                Done 1.0
        // Without clear signal, the step that is best for a run of this length: one over the root of its sweeps.
        let least (size: float) (scale: float) =
            scale / sqrt (1.0 + state.Planned / 16.0 / size)
        ask {
            let! inner =
                signal (fun sampling -> sketch state InY (Sketch.plain Lower state.Follow) sampling (Key.child 0 key))
            and! outer = signal (fun sampling -> lagrangian state InX sampling (Key.child 1 key))
            and! samples, _, _ =
                Sampling.detailed
                    frame
                    state.Radii
                    (state.Lead, state.Follow, state.Dual)
                    count
                    (Key.ofSeed frame.FixedSeed)
            let changes = Seq.map2 (-) samples state.Reviewed |> Seq.filter System.Double.IsFinite |> Array.ofSeq
            let error =
                if changes.Length > 1 then
                    MathNet.Numerics.Statistics.Statistics.StandardDeviation changes / sqrt (float changes.Length)
                else
                    0.0
            let hasRisen = Probes.meanOfFinite changes > 3.0 * error && state.Passes > WarmUp
            let set (limit: float) (idle: float) (signal: float) (pace: Pace) =
                let throttle = min limit (max idle (0.7 * signal))
                {
                    pace with
                        Throttle = throttle
                        Idle = if signal > 0.9 then throttle else min limit idle
                }
            let innerPace = set 1.0 (least m (0.5)) inner state.InnerPace
            // x must not outrun y: per sweep of its variables it moves at a part of y's rate.
            let followable =
                0.2 * innerPace.Throttle * (float (innerSteps state * innerBatch state) / m)
                / (float (outerBatch state) / n)
            let outerPace = set followable (least n (0.4)) outer state.OuterPace
            return {
                state with
                    InnerPace = innerPace
                    OuterPace = outerPace
                    Caution = if hasRisen then max 0.01 (0.5 * state.Caution) else min 1.0 (1.3 * state.Caution)
                    Reviewed = samples
                    SinceReview = 0.0
            }
        }

    /// One pass: some inner steps, and then one outer step if `isMoving`.
    let step (context: Context) (isMoving: bool) (previous: RandomDirections) : Ask<RandomDirections> =
        let isWarming, key = previous.Passes < WarmUp, context.Key
        let catchUp =
            int (min (previous.Planned / 600.0) (10.0 * float previous.Follow.Length)) / innerBatch previous
        let isDue =
            (previous.Passes <= WarmUp && previous.Passes % 4 = 0)
            || previous.SinceReview > previous.Planned / 25.0
        let isSound (state: RandomDirections) =
            Vec.isFinite state.Dual
            && not (
                Frame.isWild state.Gauge.YLength context.Task.StartY state.Follow
                || Frame.isWild state.Gauge.XLength context.Task.StartX state.Lead
            )
        ask {
            let! state = if isDue then review (Key.child 2 key) previous else Done previous
            let! next, spent =
                Ask.repeat
                    (if isWarming then max catchUp (innerSteps state) else innerSteps state)
                    (fun t -> innerStep (key |> Key.child 0 |> Key.child t))
                    state
                |> Ask.bind (fun followed ->
                    if isWarming then
                        Done followed
                    else
                        outerStep context.Task isMoving (Key.child 1 key) followed)
                |> Ask.counted
            let path =
                if isWarming then
                    Iterates.start { next.Path.Recent.Pooled with Y = next.Follow }
                else
                    next.Path
            return
                if isSound next then
                    {
                        next with
                            Passes = state.Passes + 1
                            SinceReview = state.SinceReview + float spent
                            Path = path
                    }
                else
                    { state with IsLost = true }
        }
