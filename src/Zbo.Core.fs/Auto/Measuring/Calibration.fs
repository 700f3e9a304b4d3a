/// Measures each variable's own length, since the start and the box are hints that can mislead.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Calibration

/// The second derivatives that a model may use: positive, and no smaller than the noise allows to be seen.
let usableBend (frame: Frame) (slopes: Slopes) : float[] =
    let floor = Frame.floor frame Lower slopes.Centre
    slopes.Bend
    |> Array.mapi (fun j bend ->
        let step = slopes.Steps[j]
        if step = 0.0 then
            frame.LowerTexture.Swing / frame.YLength[j] ** 2.0
        else
            max (abs bend) (4.0 * floor / (step * step)))

/// Lengths in which the follower's cost is equally curved along every variable.
let withBend (limit: float) (bend: float[]) (frame: Frame) : Frame =
    let natural = bend |> Array.map (fun b -> sqrt (frame.LowerTexture.Swing / b))
    { frame with YLength = Frame.relength frame.YBounds limit frame.YLength natural }

/// The follower's derivatives along each variable, starting from radii of `share` lengths, and the frame they give.
let follower (frame: Frame) (anchor: Anchor) (value: float) (share: float, high: float) : Ask<(Frame * Slopes) option> =
    let floor = Frame.floor frame Lower value
    let low, growth = if frame.LowerTexture.Type.IsFresh then 10.0 * floor, 4.0 else 1e3 * floor, 30.0
    let reframe (slopes: Slopes) =
        let bend = usableBend frame slopes
        // A variable along which no curvature showed says nothing of any scale.
        let seen = Dense.indicesOf (Array.map2 (fun found usable -> abs found >= usable) slopes.Bend bend)
        let over (size: int -> float) =
            if seen.Length = 0 then nan else Frame.median (Array.map size seen)
        let byHint = over (fun j -> bend[j] * (max frame.YLength[j] (abs slopes.Steps[j])) ** 2.0)
        // A start near zero hints at tiny lengths; the distance to the optimum then says more.
        let byDistance = over (fun j -> slopes.Gradient[j] ** 2.0 / bend[j])
        let known =
            Array.map2 (fun found usable -> if abs found >= usable then usable else nan) slopes.Bend bend
        frame
        |> Frame.withSwing Lower (if byDistance > 100.0 * byHint then byDistance else byHint)
        |> withBend 1e12 known,
        slopes
    Differences.adaptive
        frame
        anchor
        (Differences.axes frame (Frame.yIndices frame) share)
        (low, max (1e3 * low) high)
        growth
    |> Ask.map (Option.map reframe)

/// Corrects hints that the run itself has disproved: lengths far shorter than the way that was travelled, and
/// lengths taken from a start that turned out to be far out.
let revised (problem: Problem) (x: float[], y: float[]) (bend: float[]) (frame: Frame) : Frame =
    let revise (scale: float[] option) (start: float[]) (point: float[]) (lengths: float[]) =
        let corrected (i: int) (length: float) =
            let size = max 1.0 (abs point[i])
            if length > 100.0 * size && abs start[i] > length / 10.0 then
                10.0 * size
            elif abs (point[i] - start[i]) > 100.0 * length && abs point[i] > abs start[i] then
                abs (point[i] - start[i]) / 10.0
            else
                length
        if scale.IsSome then lengths else Array.mapi corrected lengths
    let xLength = revise problem.XScale problem.StartX x frame.XLength
    let squaredRatio (next: float[]) (now: float[]) =
        Frame.median (Vec.divide next now) ** 2.0
    let inY = squaredRatio (revise problem.YScale problem.StartY y frame.YLength) frame.YLength
    { frame with XLength = xLength; YLength = Vec.scale (sqrt inY) frame.YLength }
    |> Frame.withSwing Upper (frame.UpperTexture.Swing * min 1.0 (squaredRatio xLength frame.XLength))
    |> Frame.withSwing Lower (frame.LowerTexture.Swing * inY)
    |> withBend 3.0 bend

/// Lengthens the entries of x whose present length changes neither cost beyond its noise.
let leader (frame: Frame) (x: float[], y: float[]) (suspects: int[]) : Ask<Frame> =
    let isFelt (frame: Frame) (level: Level) (indices: int[]) =
        let judge (slopes: Slopes) =
            let enough = if (Frame.texture frame level).Type.IsFresh then 1.0 else 1e3
            let threshold =
                max (enough * Frame.floor frame level slopes.Centre) (1e-4 * (Frame.texture frame level).Swing)
            Array.init indices.Length (fun k ->
                let length = frame.XLength[indices[k]]
                abs slopes.Steps[k] < 0.2 * length
                || abs slopes.Gradient[k] * length + abs slopes.Bend[k] * length * length > threshold * 4.0)
        Differences.slopes frame (Stencil.plain frame level x y) (Differences.axes frame indices 1.0) Central
        |> Ask.map (Option.map judge >> Option.defaultValue (Array.create indices.Length true))
    let unfelt (frame: Frame) (level: Level) (indices: int[]) =
        if indices.Length = 0 then
            Done [||]
        else
            isFelt frame level indices
            |> Ask.map (fun felt ->
                indices |> Array.indexed |> Array.filter (fun (k, _) -> not felt[k]) |> Array.map snd)
    let rec stretch (left: int) (current: Frame) (indices: int[]) =
        ask {
            let! remaining = unfelt current Upper indices |> Ask.bind (unfelt current Lower)
            let lengths = Array.copy current.XLength
            // An entry that is never felt keeps its hint: it may come to matter later in the run.
            remaining
            |> Array.iter (fun i -> lengths[i] <- if left = 0 then frame.XLength[i] else 10.0 * lengths[i])
            let next = { current with XLength = Frame.relength frame.XBounds 1e12 current.XLength lengths }
            return! if left = 0 || remaining.Length = 0 then Done next else stretch (left - 1) next remaining
        }
    stretch 9 frame suspects

/// Shortens the entries of x along which a cost bends far more than along the others. A length that is too long is
/// the dangerous error under noise, where no line search guards the steps.
let shortened (frame: Frame) (x: float[], y: float[]) : Ask<Frame> =
    let limits (level: Level) =
        let texture = Frame.texture frame level
        let share = Frame.share frame level texture.Scatter Frame.SecondPower
        let limitOf (slopes: Slopes) =
            let isSeen (i: int) =
                abs slopes.Bend[i] * slopes.Steps[i] ** 2.0 > 30.0 * Frame.floor frame level slopes.Centre
            let swings =
                frame.XLength
                |> Array.mapi (fun i length -> if isSeen i then abs slopes.Bend[i] * length * length else 0.0)
            let usual =
                match Array.sort (Array.filter ((<) 0.0) swings) with
                | [||] -> infinity
                | seen -> if level.IsUpper then seen[seen.Length / 4] else texture.Swing
            Array.map2
                (fun length swing -> if swing > 1e3 * usual then length * sqrt (10.0 * usual / swing) else length)
                frame.XLength
                swings
        Differences.slopes
            frame
            (Stencil.plain frame level x y)
            (Differences.axes frame (Frame.xIndices frame) share)
            Central
        |> Ask.map (Option.map limitOf >> Option.defaultValue frame.XLength)
    Ask.both (limits Upper) (limits Lower)
    |> Ask.map (fun (upper, lower) -> { frame with XLength = Array.map2 min upper lower })

/// Whether the follower's cost is quadratic, apart from terms in x alone, over moves of the given shares of the
/// lengths. If so, its slope along one direction in y changes linearly along any line.
let isQuadratic
    (frame: Frame)
    (draws: Draws)
    (x: float[], y: float[])
    (xShare: float, yShare: float)
    (key: Key)
    : Ask<bool> =
    let dx = Frame.direction frame.XBounds frame.XLength xShare x (Key.child 0 key)
    let dy = Frame.direction frame.YBounds frame.YLength yShare y (Key.child 1 key)
    // Halves of one feasible move, weighted at random, so that their sum is feasible too.
    let weights =
        Array.init y.Length (fun j -> 0.25 + 0.5 * Key.uniform (key |> Key.child 2 |> Key.child j))
    let across = Vec.multiply weights dy
    let at (t: float) (lift: float) =
        Box.clamp frame.XBounds (Vec.addScaled x t dx),
        Box.clamp frame.YBounds (Vec.addScaled (Vec.addScaled y t (Vec.subtract dy across)) lift across)
    let judge (rows: float[][]) =
        let bends = rows |> Array.map (fun g -> (g[1] - g[0]) - 2.0 * (g[3] - g[2]) + (g[5] - g[4]))
        let noise =
            Frame.floor frame Lower (rows |> Array.map Vec.largest |> Array.max)
            * sqrt (12.0 / float rows.Length)
        abs (Array.average bends)
        <= noise * (if frame.LowerTexture.Type.IsExact || frame.LowerTexture.Type.IsSeeded then 30.0 else 3.0)
    Stencil.rows Lower draws [|
        for t in [ 0.0; 0.5; 1.0 ] do
            for lift in [ 0.0; 1.0 ] -> at t lift
    |]
    |> Ask.map judge
