namespace Zbo.Core

/// The adjoint w = H⁻¹∇_y f, and the gradient that it was solved for.
type internal Adjoint = {
    Weights: float[]
    UpperSlope: float[]
    /// The latest gradient found f not to depend on x, so that one probe can confirm it.
    IgnoresX: bool
}

/// A hypergradient, and what was learnt on the way.
type internal Sensitivity = {
    Hypergradient: float[]
    Solved: Adjoint
    Learnt: FollowerMemory
    /// The rounding error of each entry, times its length.
    Blur: float
    IsSound: bool
}

/// The hypergradient without noise, at O(n + m) evaluations: ∇_x f − ∇_x(wᵀ∇_y g).
[<RequireQualifiedAccess>]
module internal Adjoint =
    let none (m: int) : Adjoint = { Weights = Vec.zeros m; UpperSlope = Vec.zeros m; IgnoresX = false }

    /// ψ from f at the reply, corrected to first order for the follower's remaining error.
    let corrected (adjoint: Adjoint) (reply: Reply) (upper: float) : float =
        let term (j: int) =
            let error =
                adjoint.Weights[j] * reply.ProbedSlope[j]
                + adjoint.UpperSlope[j] * (reply.Best[j] - reply.Probed[j])
            if reply.Movable[j] then error else 0.0
        upper - Array.sum (Array.init reply.Best.Length term)

    let private power (isPrecise: bool) : float =
        if isPrecise then Frame.CentralPower else Frame.ForwardPower

    /// The noise in a corrected value.
    let blur (frame: Frame) (isPrecise: bool) (adjoint: Adjoint) (reply: Reply) (upper: float) : float =
        let slopeNoise =
            Frame.floor frame Lower reply.ProbedValue
            / Frame.share frame Lower reply.ProbedValue (power isPrecise)
        Frame.floor frame Upper upper + slopeNoise * Vec.norm (Vec.divide adjoint.Weights frame.YLength)

    /// How the gradient of g on some axes changes along a direction in y. `known` is that gradient at y, if in hand.
    let private change
        (frame: Frame)
        (isPrecise: bool)
        (x: float[], y: float[], value: float)
        (indices: int[], bend: float[])
        (known: float[] option)
        (direction: float[])
        : Ask<float[] option> =
        let axes = Differences.axes frame indices (Frame.share frame Lower value (power isPrecise))
        let slopeAt (at: float[]) =
            Differences.slopes frame (Stencil.plain frame Lower x at) axes (if isPrecise then Central else Forward bend)
            |> Ask.map (Option.filter _.IsWhole >> Option.map _.Gradient)
        // A failure at an end of the chord is met by another chord.
        let rec along (factors: float list) =
            match factors with
            | [] -> Done None
            | factor :: others ->
                let share = abs factor * Frame.share frame Lower value Frame.SecondPower
                let sign = float (sign factor)
                let behind, ahead, t =
                    Differences.chord frame (isPrecise && factor = 1.0) (share, share) y (Vec.scale sign direction)
                ask {
                    let! first =
                        if known.IsSome && LanguagePrimitives.PhysicalEquality behind y then
                            Done known
                        else
                            slopeAt behind
                    and! second = slopeAt ahead
                    match first, second with
                    | Some a, Some b -> return Some(Vec.scale (sign / t) (Vec.subtract b a))
                    | _ -> return! along others
                }
        if Vec.largest direction = 0.0 then
            Done(Some(Vec.zeros indices.Length))
        else
            along [ 1.0; -0.9; 0.7 ]

    /// Conjugate gradients on differenced products, preconditioned by the follower's Hessian, which each product
    /// improves. It starts from the last adjoint, and stops when its error is small beside its change.
    let private solve
        (frame: Frame)
        (isPrecise: bool, share: float)
        (x: float[])
        (reply: Reply)
        (previous: Adjoint)
        (right: float[])
        : Ask<float[] * FollowerMemory * bool> =
        let m, free = right.Length, Dense.indicesOf reply.Movable
        let onFree (v: float[]) =
            Dense.scatter m free (Dense.pick free v)
        let axes = free |> Array.map ((+) x.Length), Dense.pick free reply.Memory.Diagonal
        let product (direction: float[]) =
            change
                frame
                isPrecise
                (x, reply.Probed, reply.ProbedValue)
                axes
                (Some(Dense.pick free reply.ProbedSlope))
                direction
            |> Ask.map (Option.map (Dense.scatter m free))
        let precondition (memory: FollowerMemory) =
            Curvature.solver reply.Movable memory.Hessian
        let before = onFree previous.Weights
        let learn (direction: float[]) (bent: float[]) (memory: FollowerMemory) =
            // Entries on a bound were not measured, so they keep what the model says.
            let predicted = Curvature.times memory.Hessian direction
            {
                memory with
                    Hessian =
                        Curvature.update
                            direction
                            (Vec.add bent (Vec.subtract predicted (onFree predicted)))
                            memory.Hessian
            }
        let noise =
            (if isPrecise then 3.0 else 30.0)
            * Frame.share frame Lower reply.ProbedValue (1.0 - Frame.SecondPower - power isPrecise)
        let rec improve (left: int) (w: float[]) (residual: float[]) (memory: FollowerMemory) =
            let direction = precondition memory residual
            let error, moved = Vec.dot direction residual, Vec.subtract w before
            let allowed =
                max
                    (share * share * Vec.dot moved (Curvature.times memory.Hessian moved))
                    (noise * noise * abs (Vec.dot w right))
            if error <= allowed || left = 0 then
                Done(Vec.add w direction, memory, left > 0)
            else
                ask {
                    match! product direction with
                    | Some bent when Vec.dot direction bent > 0.0 ->
                        let step = error / Vec.dot direction bent
                        let learnt = { learn direction bent memory with Debt = memory.Debt + 1 }
                        return!
                            improve
                                (left - 1)
                                (Vec.addScaled w step direction)
                                (Vec.addScaled residual -step bent)
                                learnt
                    | _ -> return w, memory, false
                }
        let guess = Vec.add before (precondition reply.Memory (Vec.subtract right (onFree previous.UpperSlope)))
        ask {
            match! product guess with
            | Some bent when Vec.dot guess bent > 0.0 ->
                let size = Vec.dot guess right / Vec.dot guess bent
                return!
                    improve
                        (2 * free.Length + 10)
                        (Vec.scale size guess)
                        (Vec.addScaled right -size bent)
                        (learn guess bent reply.Memory)
            | _ -> return precondition reply.Memory right, reply.Memory, Vec.largest guess = 0.0
        }

    /// ∇_x f, at one evaluation if f is found still to ignore x.
    let private direct
        (frame: Frame)
        (anchor: Anchor)
        (share: float, scheme: Scheme)
        (ignoredX: bool)
        (key: Key)
        : Ask<Slopes option> =
        let measure (indices: int[]) =
            Differences.slopes frame anchor (Differences.axes frame indices share) scheme
        ask {
            let moved () =
                Box.advance frame.XBounds anchor.AtX (Frame.direction frame.XBounds frame.XLength 0.01 anchor.AtX key)
            let! elsewhere = if ignoredX then Stencil.value frame Upper (moved ()) anchor.AtY else Done None
            if ignoredX && elsewhere = anchor.Known then
                return!
                    measure [||]
                    |> Ask.map (Option.map (fun found -> { found with Gradient = Vec.zeros anchor.AtX.Length }))
            else
                return! measure (Frame.xIndices frame)
        }

    /// The hypergradient at a reply where f is `upper`. The adjoint's error may be `share` of its change.
    let hypergradient
        (frame: Frame)
        (isPrecise: bool, share: float)
        (x: float[])
        (reply: Reply)
        (upper: float)
        (previous: Adjoint)
        (key: Key)
        : Ask<Sensitivity option> =
        let anchor = { Stencil.plain frame Upper x reply.Best with Known = Some upper }
        let radius, scheme =
            Frame.share frame Upper upper (power isPrecise), (if isPrecise then Central else Forward [||])
        let free = Dense.indicesOf reply.Movable
        ask {
            let! inY =
                Differences.slopes
                    frame
                    anchor
                    (Differences.axes frame (free |> Array.map ((+) x.Length)) radius)
                    scheme
            and! inX = direct frame anchor (radius, scheme) previous.IgnoresX key
            match inX, inY with
            | Some inX, Some inY ->
                let right = Dense.scatter reply.Best.Length free inY.Gradient
                let! w, memory, isSolved = solve frame (isPrecise, share) x reply previous right
                let! cross =
                    change frame isPrecise (x, reply.Best, reply.ProbedValue) (Frame.xIndices frame, [||]) None w
                let adjoint = {
                    Weights = w
                    UpperSlope = right
                    IgnoresX = Vec.largest inX.Gradient = 0.0 && x.Length > 2
                }
                let crossBlur =
                    (blur frame isPrecise adjoint reply upper - Frame.floor frame Upper upper)
                    / Frame.share frame Lower reply.ProbedValue Frame.SecondPower
                let found (cross: float[]) = {
                    Hypergradient = Vec.subtract inX.Gradient cross
                    Solved = adjoint
                    Learnt = memory
                    Blur = Frame.floor frame Upper upper / radius + crossBlur
                    IsSound = isSolved && inX.IsWhole && inY.IsWhole && reply.IsClean
                }
                return cross |> Option.map found |> Option.filter (fun found -> Vec.isFinite found.Hypergradient)
            | _ -> return None
        }
