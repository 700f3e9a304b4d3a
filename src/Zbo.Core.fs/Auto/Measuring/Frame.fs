namespace Zbo.Core

open System

/// What calibration found of one cost's values.
type internal Texture = {
    Type: Noise
    /// The noise that stays in a difference whose points share a seed.
    Roughness: float
    /// The rounding error, relative to the value.
    Precision: float
    /// The standard deviation between seeds.
    Scatter: float
    /// How much the cost changes when one variable moves by its length.
    Swing: float
}

/// Auto's measure of a problem. Every radius and tolerance comes from it, so that none depends on units.
/// Where x and y are indexed together, x comes first.
type internal Frame = {
    XBounds: Box
    YBounds: Box
    /// A typical change of each entry of x.
    XLength: float[]
    /// A typical change of each entry of y.
    YLength: float[]
    UpperTexture: Texture
    LowerTexture: Texture
    /// The seed for evaluations that need no averaging.
    FixedSeed: int
}

/// Lengths, noise floors and radii.
[<RequireQualifiedAccess>]
module internal Frame =
    [<Literal>]
    let Epsilon = 1.1e-16

    let median (values: float[]) : float = (Array.sort values)[values.Length / 2]

    /// Lengths within an order or so of the rest are taken as equal: a start of 0.3 beside one of 4 says little.
    let private hints (scale: float[] option) (start: float[]) (box: Box) : float[] =
        let guess (i: int) (value: float) =
            let width, size = box.Max[i] - box.Min[i], abs value
            if width > 0.0 && width <= 100.0 * (if size > 0.0 then size else 1.0) then width / 4.0
            elif size > 0.0 then size
            elif width > 0.0 && width < 1e5 then width / 100.0
            else 1.0
        let guesses = Array.mapi guess start
        let usual = median guesses
        let pooled (guess: float) =
            if guess < 30.0 * usual && usual < 30.0 * guess then usual else guess
        defaultArg scale (Array.map pooled guesses)

    /// A box around the region. Probes keep to it, though only a box is a promise.
    let private hull (size: int) (region: Region) : Box =
        match region with
        | Within box -> box
        | Simplex total -> { Min = Vec.zeros size; Max = Array.create size total }
        | Ball(centre, radius) -> {
            Min = centre |> Array.map (fun c -> c - radius)
            Max = centre |> Array.map ((+) radius)
          }
        | _ -> Box.unbounded size

    /// The frame before anything has been measured.
    let guess (problem: Problem) (opening: Opening) : Frame =
        let xBounds = hull problem.StartX.Length problem.XRegion
        let yBounds = problem.YBox |> Option.defaultWith (fun () -> Box.unbounded problem.StartY.Length)
        let texture (kind: Noise) (value: float) = {
            Type = kind
            Roughness = Epsilon * abs value
            Precision = Epsilon
            Scatter = 0.0
            Swing = if value = 0.0 then 1.0 else abs value
        }
        {
            XBounds = xBounds
            YBounds = yBounds
            XLength = hints problem.XScale problem.StartX xBounds
            YLength = hints problem.YScale problem.StartY yBounds
            UpperTexture = texture problem.UpperNoise opening.UpperAtStart
            LowerTexture = texture problem.LowerNoise opening.LowerAtStart
            FixedSeed = opening.OpeningSeed
        }

    let texture (frame: Frame) (level: Level) : Texture =
        if level.IsUpper then frame.UpperTexture else frame.LowerTexture

    let withSwing (level: Level) (swing: float) (frame: Frame) : Frame =
        let changed = { texture frame level with Swing = swing }
        if not (swing > 0.0 && swing < infinity) then frame
        elif level.IsUpper then { frame with UpperTexture = changed }
        else { frame with LowerTexture = changed }

    let isRandom (frame: Frame) (level: Level) : bool =
        (texture frame level).Type.IsSeeded || (texture frame level).Type.IsFresh

    /// Whether a search needs averages from its first step. Faint fresh noise is at first no worse than rounding.
    let needsAveraging (frame: Frame) : bool =
        [ frame.UpperTexture; frame.LowerTexture ]
        |> List.exists (fun found ->
            found.Type.IsSeeded || (found.Type.IsFresh && found.Roughness > 1e-6 * found.Swing))

    /// The noise in a difference of values near this one.
    let floor (frame: Frame) (level: Level) (value: float) : float =
        let found = texture frame level
        max found.Roughness (max (found.Precision * abs value) (Epsilon * found.Swing))

    /// A radius as a share of the lengths: (noise / swing)^power balances noise against truncation.
    let share (frame: Frame) (level: Level) (value: float) (power: float) : float =
        min 0.3 ((floor frame level value / (texture frame level).Swing) ** power)

    /// The shares for a forward gradient, a central gradient and a second derivative.
    [<Literal>]
    let ForwardPower = 0.4

    [<Literal>]
    let CentralPower = 0.333

    [<Literal>]
    let SecondPower = 0.25

    let xIndices (frame: Frame) : int[] = Array.init frame.XLength.Length id

    let yIndices (frame: Frame) : int[] =
        Array.init frame.YLength.Length ((+) frame.XLength.Length)

    let allIndices (frame: Frame) : int[] =
        Array.init (frame.XLength.Length + frame.YLength.Length) id

    let length (frame: Frame) (index: int) : float =
        if index < frame.XLength.Length then
            frame.XLength[index]
        else
            frame.YLength[index - frame.XLength.Length]

    /// The longest entry of a step, in lengths.
    let extent (lengths: float[]) (step: float[]) : float = Vec.largest (Vec.divide step lengths)

    /// Whether a point has run off further than any sound problem goes.
    let isWild (lengths: float[]) (start: float[]) (point: float[]) : bool =
        not (Vec.largest point < 1e10 * max (Vec.largest start) (Math.Clamp(Vec.largest lengths, 1.0, 100.0)))

    /// A random move of about `share` lengths in every variable, that stays in the box.
    let direction (box: Box) (lengths: float[]) (share: float) (point: float[]) (key: Key) : float[] =
        point
        |> Array.mapi (fun i value ->
            let draw = Key.uniform (Key.child i key)
            let size = share * lengths[i] * (0.5 + abs (draw - 0.5))
            let up, down = min size (box.Max[i] - value), min size (value - box.Min[i])
            if up > down || (up = down && draw > 0.5) then up else -down)

    /// The feasible x that a step leads to.
    let moveX (problem: Problem) (frame: Frame) (x: float[]) (step: float[]) : float[] =
        match problem.XRegion with
        | Within _ -> Box.advance frame.XBounds x step
        | region -> Region.project region (Vec.add x step)

    /// The length of the gradient mapping, for a step short enough to feel only the active constraints.
    let stationarity (problem: Problem) (frame: Frame) (x: float[]) (gradient: float[]) : float =
        let extent = extent frame.XLength gradient
        if extent > 0.0 then
            Vec.norm (Region.gradientMapping problem.XRegion (1e-4 / extent) x gradient)
        else
            0.0

    /// Takes up measured lengths, within a factor of the present ones and never growing wider than the box.
    let relength (box: Box) (limit: float) (present: float[]) (measured: float[]) : float[] =
        present
        |> Array.mapi (fun i length ->
            let width = box.Max[i] - box.Min[i]
            if width = 0.0 || Double.IsNaN measured[i] then
                length
            else
                min (max width length) (Math.Clamp(measured[i], length / limit, length * limit)))
