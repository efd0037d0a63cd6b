"""A sensor type as a package: photodiodes that track a lamp by how bright it looks.

pip install ./examples/light_meter
dkf simulate examples/light_meter/scenario.yaml
dkf run examples/light_meter/scenario.yaml
"""

from dkf_ros import SensorType, check_sensor_type


class Brightness(SensorType):
    name = "brightness"
    values = ("lux",)

    def predict(self, target, sensor, parameters):
        sight = target.position - sensor.position
        return [parameters["candela"] / (sight @ sight)]


if __name__ == "__main__":
    check_sensor_type(Brightness, {"candela": 800})
    print("brightness is sound")
