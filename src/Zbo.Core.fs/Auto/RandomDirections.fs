namespace Zbo.Core

/// Running means of how much a step along an estimated gradient promises and how much the cost bends along it.
type internal Pace = { Promise: float; Bending: float }

/// The state of the search along random directions.
type internal RandomDirections = {
    Gauge: Frame
    Radii: Reach
    Lead: float[]
    Follow: float[]
    Dual: float[]
    InnerPace: Pace
    OuterPace: Pace
    /// The share of the natural outer step in use.
    Boldness: float
    Passes: int
    /// Where the current stretch began, with ψ's samples there.
    Landmark: (float[] * float[] * float[] * float[]) option
    SinceLandmark: float
    Path: Iterates
    /// The sum of the hypergradient estimates and their number, while x is held still.
    Summed: float[] * int
    IsLost: bool
}

/// Auto when the budget cannot pay for whole gradients: mini-batches of Gaussian directions for y, the adjoint and x,
/// each with a step from the curvature measured along it.
[<RequireQualifiedAccess>]
module internal RandomDirections =
    let start (frame: Frame) (reach: Reach) (answer: Answer) : RandomDirections =
        let rest = { Promise = 0.0; Bending = 0.0 }
        {
            Gauge = frame
            Radii = reach
            Lead = answer.X
            Follow = answer.Y
            Dual = Vec.zeros answer.Y.Length
            InnerPace = rest
            OuterPace = rest
            Boldness = Tuning.get "bold" 0.3
            Passes = 0
            Landmark = None
            SinceLandmark = 0.0
            Path = Iterates.start answer
            Summed = [||], 0
            IsLost = false
        }

    let private spread (state: RandomDirections) (level: Level) (alongX: bool) : Spread =
        let frame = state.Gauge
        let box, lengths = if alongX then frame.XBounds, frame.XLength else frame.YBounds, frame.YLength
        // A Gaussian direction is √size long, and a wide radius was tested with entries of that size already.
        let share = Reach.share frame state.Radii level alongX Frame.ForwardPower / 2.0
        let isBounded = Array.exists System.Double.IsFinite box.Min || Array.exists System.Double.IsFinite box.Max
        Spread.ofRadii (if isBounded then Some box else None) (Vec.scale share lengths)

    /// The gradient of a weighted sum of costs at several y, along one block, from `count` directions. Gives the
    /// estimate times the squared lengths, the mean square of the slopes, and the first cost's mean value.
    let private estimate (state: RandomDirections) (along: Spread, alongX: bool) (level: Level) (terms: (float * float[]) list) (count: int) (key: Key) : Ask<float[] * float[] * float> =
        let frame, still = state.Gauge, Spread.uniform None 0 0.0
        let isWide = Reach.isWide frame level
        let signs = if isWide then [ -1.0; 1.0 ] else [ 0.0; 1.0 ]
        let probes = {
            Key = key
            Samples = count
            Origin = state.Lead
            InX = if alongX then along else still
            InY = if alongX then still else along
            Pattern = [| for _, y in terms do for sign in signs -> { At = level; Around = y; Sign = sign } |]
            IsExact = Sampling.isRepeatable frame
        }
        let weights, width = terms |> List.map fst |> Array.ofList, 2 * terms.Length
        ask {
            let! q = Probes.values probes
            let rise (i: int) = Array.sum (weights |> Array.mapi (fun k w -> w * (q[width * i + 2 * k + 1] - q[width * i + 2 * k])))
            let rises = Array.init count (fun i -> if isWide then rise i / 2.0 else rise i)
            return Probes.average probes (if alongX then 0 else 1) rises, rises, Probes.meanOfFinite (Array.init count (fun i -> q[width * i]))
        }

    /// The second derivative of a weighted sum of costs along a direction in x or y.
    let private bend (state: RandomDirections) (alongX: bool) (level: Level) (terms: (float * float[]) list) (direction: float[]) (key: Key) : Ask<float> =
        let frame = state.Gauge
        let box, lengths = if alongX then frame.XBounds, frame.XLength else frame.YBounds, frame.YLength
        let t = 4.0 * Reach.share frame state.Radii level alongX Frame.SecondPower / Frame.extent lengths direction
        let three (origin: float[]) =
            let reach = direction |> Array.mapi (fun i d -> min (abs (t * d)) ((box.Max[i] - box.Min[i]) / 2.0))
            let centre = Box.clamp { Min = Vec.add box.Min reach; Max = Vec.subtract box.Max reach } origin
            [| for sign in [ -1.0; 0.0; 1.0 ] -> Box.clamp box (Vec.addScaled centre (sign * t) direction) |]
        let xs = if alongX then three state.Lead else [||]
        let points = [| for _, y in terms do yield! if alongX then xs |> Array.map (fun x -> x, y) else three y |> Array.map (fun y -> state.Lead, y) |]
        let second (q: float[]) = terms |> List.mapi (fun k (w, _) -> w * (q[3 * k] + q[3 * k + 2] - 2.0 * q[3 * k + 1])) |> List.sum
        if t < infinity then
            Stencil.rows level (Drawn(key, 1)) points |> Ask.map (fun rows -> second rows[0] / (t * t))
        else
            Done nan

    let private pace (promise: float) (bending: float) (previous: Pace) : Pace =
        // Shares of the promise, so that one steep sample cannot drown the rest.
        if promise > 0.0 && abs bending / promise < infinity then
            { Promise = 0.9 * previous.Promise + 1.0; Bending = 0.9 * previous.Bending + abs bending / promise }
        else
            previous

    let private stepOf (pace: Pace) : float = if pace.Bending > 0.0 then pace.Promise / pace.Bending else 0.0

    let private meanSquare (rises: float[]) (spread: Spread) (lengths: float[]) : float =
        let share = Frame.extent lengths spread.Radii
        Probes.meanOfFinite (rises |> Array.map (fun rise -> (rise / share) ** 2.0))

    /// The two ends of the chord along the adjoint, weighted so that their sum is wᵀ∇_y g.
    let private across (state: RandomDirections) (direction: float[]) : (float * float[]) list =
        if Vec.largest direction = 0.0 then
            []
        else
            let behind, ahead, t = Sampling.chord state.Gauge state.Radii state.Follow direction
            [ 1.0 / t, ahead; -1.0 / t, behind ]

    let private innerBatch (state: RandomDirections) : int = max 2 (min 16 (state.Follow.Length / 2))

    /// One step of y on g, and one of the adjoint on ½wᵀHw − wᵀ∇_y f. Both problems have the Hessian H.
    let private innerStep (spreads: Spread * Spread) (key: Key) (state: RandomDirections) : Ask<RandomDirections> =
        let frame, y, count = state.Gauge, state.Follow, innerBatch state
        let metric = Vec.multiply frame.YLength frame.YLength
        let upperSpread, lowerSpread = spreads
        ask {
            let! slope, rises, _ = estimate state (lowerSpread, false) Lower [ 1.0, y ] count (Key.child 0 key)
            // One key for both, so that they share directions and their difference vanishes at the solution.
            and! pull, _, _ = estimate state (upperSpread, false) Upper [ 1.0, y ] count (Key.child 1 key)
            and! push, _, _ = if Vec.largest state.Dual = 0.0 then Done(Vec.zeros y.Length, [||], 0.0) else estimate state (lowerSpread, false) Lower (across state state.Dual) count (Key.child 1 key)
            let direction = Vec.multiply metric slope
            let! bending = bend state false Lower [ 1.0, y ] direction (Key.child 2 key)
            let paced = pace (meanSquare rises lowerSpread frame.YLength) bending state.InnerPace
            let natural = (if Frame.isRandom frame Lower then Tuning.get "inner" 0.3 else 0.8) * stepOf paced
            let step = min natural (3.0 * (1.0 + Frame.extent frame.YLength y) / Frame.extent frame.YLength direction)
            let next = Box.advance frame.YBounds y (Vec.scale -step direction)
            let dual = Vec.addWeighted state.Dual (Tuning.get "dual" 0.5 * natural) metric (Vec.subtract pull push)
            let isHeld (j: int) = next[j] <= frame.YBounds.Min[j] || next[j] >= frame.YBounds.Max[j]
            return { state with Follow = next; Dual = dual |> Array.mapi (fun j w -> if isHeld j then 0.0 else w); InnerPace = paced }
        }

    /// ψ's second derivative along a direction in x: the Lagrangian's at a fixed y, and f's along the follower's response.
    let private outerBend (spread: Spread) (direction: float[]) (key: Key) (state: RandomDirections) : Ask<float> =
        let frame, y = state.Gauge, state.Follow
        let t = 4.0 * Reach.share frame state.Radii Lower true Frame.SecondPower / Frame.extent frame.XLength direction
        let slopeAt (x: float[]) = estimate { state with Lead = x } (spread, false) Lower [ 1.0, y ] (innerBatch state) (Key.child 0 key)
        ask {
            let! direct = bend state true Upper [ 1.0, y ] direction (Key.child 1 key)
            and! indirect = if Vec.largest state.Dual = 0.0 then Done 0.0 else bend state true Lower (across state state.Dual) direction (Key.child 2 key)
            and! here, _, _ = slopeAt state.Lead
            and! there, _, _ = slopeAt (Box.advance frame.XBounds state.Lead (Vec.scale t direction))
            // One inner step stands in for H⁻¹; what the directions add in variance, the step takes out in length.
            let reach = stepOf state.InnerPace * sqrt (1.0 + float y.Length / float (innerBatch state)) / t
            let response = Vec.scale reach (Vec.multiply (Vec.multiply frame.YLength frame.YLength) (Vec.subtract there here))
            let! followed = if Vec.largest response > 0.0 then bend state false Upper [ 1.0, y ] response (Key.child 3 key) else Done 0.0
            return abs (direct - indirect) + abs followed
        }

    let private outerStep (problem: Problem) (isMoving: bool) (count: int) (lowerY: Spread) (key: Key) (state: RandomDirections) : Ask<RandomDirections> =
        let frame, x = state.Gauge, state.Lead
        let upperX, lowerX = spread state Upper true, spread state Lower true
        ask {
            let! direct, upperRises, value = estimate state (upperX, true) Upper [ 1.0, state.Follow ] count (Key.child 0 key)
            and! indirect, lowerRises, _ = if Vec.largest state.Dual = 0.0 then Done(Vec.zeros x.Length, Vec.zeros count, 0.0) else estimate state (lowerX, true) Lower (across state state.Dual) count (Key.child 0 key)
            let gradient = Vec.subtract direct indirect
            let direction = gradient |> Array.mapi (fun i g -> g * frame.XLength[i] * frame.XLength[i])
            let! bending = if isMoving && Vec.largest direction > 0.0 then outerBend lowerY direction (Key.child 1 key) state else Done nan
            let ratio = Frame.extent frame.XLength upperX.Radii / Frame.extent frame.XLength lowerX.Radii
            let paced = pace (meanSquare (Vec.addScaled upperRises -ratio lowerRises) upperX frame.XLength) bending state.OuterPace
            let step = min (state.Boldness * stepOf paced) (state.Boldness / Frame.extent frame.XLength direction)
            let next = if step > 0.0 then Frame.moveX problem frame x (Vec.scale -step direction) else x
            let sum, summed = state.Summed
            let answer = { X = next; Y = state.Follow; UpperValue = (if System.Double.IsFinite value then value else state.Path.Recent.Pooled.UpperValue); Stationarity = None }
            let isRandom = Frame.isRandom frame Upper || Frame.isRandom frame Lower
            return {
                state with
                    Lead = next
                    OuterPace = paced
                    Path = Iterates.add (if isRandom then Output.TailAverage else Output.Last) key 1.0 x answer state.Path
                    Summed = if isMoving then state.Summed elif summed = 0 then gradient, 1 else Vec.add sum gradient, summed + 1
            }
        }

    /// Compares ψ with the last landmark on the same scenarios. A rise sends the search back with a shorter step; a
    /// clear fall lengthens it.
    let private review (count: int) (key: Key) (state: RandomDirections) : Ask<RandomDirections> =
        ask {
            let! samples, _, _ = Sampling.detailed state.Gauge state.Radii (state.Lead, state.Follow, state.Dual) count key
            let marked = { state with Landmark = Some(state.Lead, state.Follow, state.Dual, samples); SinceLandmark = 0.0 }
            match state.Landmark with
            | None -> return marked
            | Some(x, y, w, before) ->
                let changes = Array.map2 (-) samples before |> Array.filter System.Double.IsFinite
                let mean = Probes.meanOfFinite changes
                let error = if changes.Length > 1 then MathNet.Numerics.Statistics.Statistics.StandardDeviation changes / sqrt (float changes.Length) else 0.0
                let () = if Tuning.debug then eprintfn "psi %.4g change %.3g err %.3g bold %.3g inner %.3g outer %.3g |w| %.3g" (Probes.meanOfFinite samples) mean error state.Boldness (stepOf state.InnerPace) (stepOf state.OuterPace) (Vec.norm state.Dual)
                if mean < -2.0 * error then return { marked with Boldness = min (Tuning.get "maxbold" 1.0) (1.3 * state.Boldness) }
                elif mean <= 3.0 * error then return { marked with Boldness = Tuning.get "decay" 0.9 * state.Boldness }
                elif Sampling.isRepeatable state.Gauge Lower || mean <= 8.0 * error then return { marked with Boldness = 0.6 * state.Boldness }
                else return { marked with Lead = x; Follow = y; Dual = w; Boldness = 0.4 * state.Boldness; Landmark = None }
        }

    /// One pass: some inner steps, then one outer step. x stays put at first, until y and the adjoint have caught up.
    let step (context: SmoothSearch.Context) (budget: float) (isMoving: bool) (state: RandomDirections) : Ask<RandomDirections> =
        let n, m = state.Lead.Length, state.Follow.Length
        let spreads = spread state Upper false, spread state Lower false
        let innerCost = 8.0 * float (innerBatch state) + 3.0
        let count = int (System.Math.Clamp(budget / Tuning.get "passes" 3000.0, 8.0, float (max 8 (min 512 (n / 2)))))
        let usual = max 1.0 (6.0 * float count * Tuning.get "innerratio" 0.5 / innerCost)
        let steps = if state.Passes < 10 then max usual (min (budget / 100.0) (30.0 * float m) / innerCost) else usual
        let samples = if Sampling.isRepeatable state.Gauge Upper && Sampling.isRepeatable state.Gauge Lower then 1 else int (System.Math.Clamp(budget / 3000.0, 4.0, 400.0))
        ask {
            let! stepped, spent =
                Ask.repeat (int steps) (fun t -> innerStep spreads (context.Key |> Key.child 0 |> Key.child t)) state
                |> Ask.bind (outerStep context.Task (isMoving && state.Passes >= 9) count (snd spreads) (Key.child 1 context.Key))
                |> Ask.counted
            let isLost = Frame.isWild state.Gauge.YLength context.Task.StartY stepped.Follow || Frame.isWild state.Gauge.XLength context.Task.StartX stepped.Lead || not (Vec.isFinite stepped.Dual)
            let next = { stepped with Passes = state.Passes + 1; SinceLandmark = stepped.SinceLandmark + float spent }
            if isLost then return { state with IsLost = true }
            elif state.Passes < 9 then return { next with Path = Iterates.start { next.Path.Recent.Pooled with Y = next.Follow }; Summed = [||], 0 }
            elif isMoving && (next.Landmark.IsNone || next.SinceLandmark > budget / 30.0) then return! review samples (Key.ofSeed state.Gauge.FixedSeed) next
            else return next
        }
